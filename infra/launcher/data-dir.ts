import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { Failure, messageOf } from "../../schema/failure.ts";

export const DataFile = {
  adminKey: "admin-key",
  secretKey: "secret-key",
  /** There only while the secret key is being replaced. */
  oldSecretKey: "old-secret-key",
  /** Where the edge last listened, for the admin commands. */
  url: "edge-url",
  state: "state",
  /** The data folder of the agent that `laneway up` runs. */
  localAgent: "local-agent",
  /** There only while a restore is unfinished. */
  restoring: "restoring",
} as const;

export function defaultDataDir(env: NodeJS.ProcessEnv): string {
  // The XDG specification says to ignore a relative path.
  const base = env.XDG_DATA_HOME && isAbsolute(env.XDG_DATA_HOME) ? env.XDG_DATA_HOME : join(homedir(), ".local/share");
  return join(base, "laneway");
}

export function createDataDir(dataDir: string): void {
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw unusableDataDir(dataDir, error);
  }
}

/** The one line that a file of the data folder holds, if the file is there and not empty. */
export function readDataFile(dataDir: string, name: string): string | undefined {
  try {
    return readFileSync(join(dataDir, name), "utf8").trim() || undefined;
  } catch (error) {
    if (errorCode(error) === "ENOENT") return undefined;
    throw unusableDataDir(dataDir, error);
  }
}

/** Private to the user, and whole or absent after a crash. The caller holds the folder's lock. */
export function writeDataFile(dataDir: string, name: string, line: string): void {
  const path = join(dataDir, name);
  try {
    writeFileSync(`${path}.draft`, `${line}\n`, { mode: 0o600, flush: true });
    renameSync(`${path}.draft`, path);
  } catch (error) {
    throw unusableDataDir(dataDir, error);
  }
}

export function unusableDataDir(dataDir: string, error: unknown): Failure {
  return new Failure(`Cannot use the data folder ${dataDir} (${messageOf(error)}). --data-dir names another.`);
}

export function errorCode(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}
