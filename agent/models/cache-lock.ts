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
  { path, label, quiet }: { path: string; label: string; quiet?: boolean },
  context: SetupContext,
  work: () => Promise<T>,
): Promise<T> {
  const folder = join(context.cacheDir, "locks");
  const prefix = prefixOf(path, context.cacheDir);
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
      if (!quiet && performance.now() > announceAtMs) {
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

/** Those of `paths` that are locked now. With no time to watch a claim, its age goes by this machine's clock. */
export async function lockedAmong(paths: string[], cacheDir: string): Promise<Set<string>> {
  const folder = join(cacheDir, "locks");
  const live: string[] = [];
  for (const claim of await readdir(folder).catch(() => [])) {
    const stats = await stat(join(folder, claim)).catch(() => null);
    if (stats && !hasExited(claim) && Date.now() - stats.mtimeMs < ABANDONED_AFTER_MS) live.push(claim);
  }
  return new Set(paths.filter((path) => live.some((claim) => claim.startsWith(prefixOf(path, cacheDir)))));
}

function prefixOf(path: string, cacheDir: string): string {
  return `${shortHash(relative(cacheDir, path))}_`;
}

async function isHeld(folder: string, claim: string, sightings: Sightings): Promise<boolean> {
  const path = join(folder, claim);
  const stats = await stat(path).catch(() => null);
  if (stats === null) return false;
  const last = sightings.get(claim);
  const sighting = last?.mtimeMs === stats.mtimeMs ? last : { mtimeMs: stats.mtimeMs, seenAtMs: performance.now() };
  sightings.set(claim, sighting);

  if (!hasExited(claim) && performance.now() - sighting.seenAtMs < ABANDONED_AFTER_MS) return true;
  await rm(path, { force: true });
  return false;
}

function hasExited(claim: string): boolean {
  const [, scope, pid] = claim.split("_");
  if (scope !== pidScope()) return false;
  try {
    return !process.kill(Number(pid), 0);
  } catch (error) {
    return errorCode(error) === "ESRCH";
  }
}

/** A process id or a path means nothing on another machine, or in another container, that shares the cache. */
export function pidScope(): string {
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
