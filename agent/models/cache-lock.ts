import { createHash, randomUUID } from "node:crypto";
import { readlinkSync } from "node:fs";
import { mkdir, readdir, rm, stat, utimes, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join, relative } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Failure } from "../../schema/failure.ts";
import { describeFileError, errorCode } from "../config/file-error.ts";
import type { SetupContext } from "../setup-context.ts";

const POLL_MS = 200;
const HEARTBEAT_MS = 2000;
const ABANDONED_AFTER_MS = 60_000;
const ANNOUNCE_WAIT_AFTER_MS = 1000;

/** When each rival claim was last seen to change, on our own clock: another machine's may differ. */
type Sightings = Map<string, { mtimeMs: number; seenAtMs: number }>;

/**
 * Runs `work` while no other caller, in any process, holds the lock on `path` in the cache.
 *
 * Node has no flock. Each caller writes a claim and goes ahead only if it then finds no rival's. Claims have unique
 * names, so clearing a dead one can never remove a live one, as breaking a single lock file could.
 */
export async function withCacheLock<T>(
  { path, label }: { path: string; label: string },
  context: SetupContext,
  work: () => Promise<T>,
): Promise<T> {
  const folder = join(context.cacheDir, "locks");
  const prefix = `${shortHash(relative(context.cacheDir, path))}_`;
  const claim = `${prefix}${pidScope()}_${process.pid}_${randomUUID()}`;
  const claimPath = join(folder, claim);
  const sightings: Sightings = new Map();
  let heartbeat: NodeJS.Timeout | undefined;
  try {
    await mkdir(folder, { recursive: true });
    for (let announceAtMs = performance.now() + ANNOUNCE_WAIT_AFTER_MS; ; ) {
      context.signal.throwIfAborted();
      await writeFile(claimPath, "");
      const rivals = (await readdir(folder)).filter((name) => name.startsWith(prefix) && name !== claim);
      const held = await Promise.all(rivals.map((name) => isHeld(folder, name, sightings)));
      if (!held.includes(true)) break;
      await rm(claimPath, { force: true });
      if (performance.now() > announceAtMs) {
        context.reporter.info(`Waiting for ${label}, which is already being fetched.`);
        announceAtMs = Number.POSITIVE_INFINITY;
      }
      await delay(POLL_MS * Math.random(), undefined, { signal: context.signal });
    }
    heartbeat = setInterval(() => utimes(claimPath, new Date(), new Date()).catch(() => {}), HEARTBEAT_MS);
    return await work();
  } catch (error) {
    context.signal.throwIfAborted();
    if (!(error instanceof Error && "syscall" in error)) throw error;
    throw new Failure(
      `Cannot keep ${label} in ${context.cacheDir}: ${describeFileError(error)}. LANEWAY_CACHE_DIR names another folder.`,
    );
  } finally {
    clearInterval(heartbeat);
    await rm(claimPath, { force: true }).catch(() => {});
  }
}

async function isHeld(folder: string, claim: string, sightings: Sightings): Promise<boolean> {
  const path = join(folder, claim);
  const stats = await stat(path).catch(() => null);
  if (stats === null) return false;
  const last = sightings.get(claim);
  const sighting = last?.mtimeMs === stats.mtimeMs ? last : { mtimeMs: stats.mtimeMs, seenAtMs: performance.now() };
  sightings.set(claim, sighting);

  const [, scope, pid] = claim.split("_");
  const hasExited = scope === pidScope() && !isRunning(Number(pid));
  if (!hasExited && performance.now() - sighting.seenAtMs < ABANDONED_AFTER_MS) return true;
  await rm(path, { force: true });
  return false;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) !== "ESRCH";
  }
}

// A process id means nothing on another machine, or in another container, that shares the cache.
function pidScope(): string {
  try {
    return shortHash(hostname() + readlinkSync("/proc/self/ns/pid"));
  } catch {
    return shortHash(hostname());
  }
}

/** A file name for any text. */
export function shortHash(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
