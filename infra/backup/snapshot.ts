import { constants, copyFileSync, existsSync, mkdirSync, readdirSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import { DataFile, errorCode, readDataFile, writeDataFile } from "../launcher/data-dir.ts";
import { lockDataDir, visitHolder } from "../launcher/folder-lock.ts";
import { MAX_PAUSE_MS, requestPause, type SecretFiles } from "../launcher/pause.ts";
import { LOCAL_CREDENTIAL } from "./manifest.ts";

/** The coarsest that file times are. A file that changed within it could change again and look the same. */
const CLOCK_GRAIN_MS = 2000;
const MAX_PASSES = 3;

/**
 * Copies an edge's state and secrets as they were at one instant. Returns how long a running edge was paused, or null.
 *
 * SQLite's files, taken while their writer stands still, are what it would find after a power cut, and it recovers from
 * that by design. Files at rest are copied before the pause, so that it lasts only for the busy ones.
 */
export async function snapshot(dataDir: string, into: string, env: NodeJS.ProcessEnv): Promise<number | null> {
  const mirror = new Mirror(dataDir, into);
  mirror.update(Date.now() - CLOCK_GRAIN_MS);
  const edge = await visitHolder(dataDir, "edge");
  const release = edge ? () => edge.destroy() : await lockDataDir(dataDir, "edge");
  const startedAtMs = performance.now();
  let secrets: SecretFiles;
  try {
    secrets = edge ? await requestPause(edge) : secretsAtRest(dataDir, env);
    mirror.settle(edge ? startedAtMs + MAX_PAUSE_MS : Number.POSITIVE_INFINITY);
  } finally {
    release();
  }
  const pausedMs = performance.now() - startedAtMs;
  for (const [name, value] of Object.entries(secrets)) writeDataFile(into, name, value);
  return edge ? pausedMs : null;
}

/** Those that an edge would start with. */
function secretsAtRest(dataDir: string, env: NodeJS.ProcessEnv): SecretFiles {
  const given = {
    [DataFile.adminKey]: env.LANEWAY_ADMIN_KEY,
    [DataFile.secretKey]: env.LANEWAY_SECRET_KEY,
    [DataFile.oldSecretKey]: env.LANEWAY_OLD_SECRET_KEY,
  };
  const secrets: SecretFiles = {};
  for (const [name, fromEnv] of Object.entries(given)) {
    const value = fromEnv || readDataFile(dataDir, name);
    if (value) secrets[name] = value;
  }
  return secrets;
}

/** A copy of the state that is brought up to date file by file. */
class Mirror {
  readonly #from: string;
  readonly #to: string;
  readonly #versions = new Map<string, string>();

  constructor(from: string, to: string) {
    this.#from = from;
    this.#to = to;
  }

  /** Copies until a whole pass finds no change, which also catches a write that was under way as the pause began. */
  settle(deadlineMs: number): void {
    for (let pass = 0; pass < MAX_PASSES && performance.now() < deadlineMs; pass++) {
      if (!this.update(Number.POSITIVE_INFINITY)) return;
    }
    throw new Failure(
      `The state could not be copied in the ${MAX_PAUSE_MS / 1000} s for which an edge may be paused. Stop the edge and back it up then.`,
    );
  }

  /** Leaves out files that changed after `restingSinceMs`. Returns whether anything was different. */
  update(restingSinceMs: number): boolean {
    const state = readdirSync(join(this.#from, DataFile.state), { recursive: true, encoding: "utf8" });
    // SQLite builds a -shm file again from the log.
    const paths = state.filter((name) => !name.endsWith("-shm")).map((name) => join(DataFile.state, name));
    let changed = false;
    for (const path of new Set([...paths, LOCAL_CREDENTIAL, ...this.#versions.keys()])) {
      if (this.#updateFile(path, restingSinceMs)) changed = true;
    }
    return changed;
  }

  #updateFile(path: string, restingSinceMs: number): boolean {
    const [source, target] = [join(this.#from, path), join(this.#to, path)];
    const stats = statSync(source, { throwIfNoEntry: false });
    if (!stats?.isFile()) {
      if (this.#versions.has(path)) rmSync(target);
      return this.#versions.delete(path);
    }
    const version = `${stats.ino} ${stats.size} ${stats.mtimeMs}`;
    if (stats.mtimeMs > restingSinceMs || this.#versions.get(path) === version) return false;
    mkdirSync(dirname(target), { recursive: true });
    try {
      copyFileSync(source, target, constants.COPYFILE_FICLONE);
      this.#versions.set(path, version);
    } catch (error) {
      // A running edge removes a database's log when it closes the database.
      if (errorCode(error) !== "ENOENT" || existsSync(source)) throw error;
    }
    return true;
  }
}
