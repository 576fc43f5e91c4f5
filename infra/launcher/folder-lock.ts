import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Failure } from "../../schema/failure.ts";
import { createDataDir, errorCode, unusableDataDir } from "./data-dir.ts";
import { createPrivateFolder } from "./private-folder.ts";

const ATTEMPTS = 4;
const MAX_BACKOFF_MS = 100;

type Role = "edge" | "agent";
type OnVisitor = (visitor: Socket) => void;

/**
 * Creates the data folder and keeps a second process of the same role out of it. Returns the function that lets go.
 *
 * Node has no flock, so a claim is a listening Unix socket: the kernel ends it with its process, and unlike a process
 * id it is never reused and means the same in another container. A claimant goes ahead only if no rival's claim answers.
 */
export async function lockDataDir(
  dataDir: string,
  role: Role,
  onVisitor: OnVisitor = (visitor) => visitor.destroy(),
): Promise<() => void> {
  createDataDir(dataDir);
  return byShortPath(dataDir, async (shortPath) => {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const release = await claim(dataDir, shortPath, role, onVisitor);
      if (release) return release;
      // Two that start together see each other, and both step back.
      await delay(Math.random() * MAX_BACKOFF_MS);
    }
    throw new Failure(`Another Laneway ${role} is using ${dataDir}. Stop it, or name another folder with --data-dir.`);
  });
}

/** A connection to the process that holds the lock, or null if none does. */
export function visitHolder(dataDir: string, role: Role): Promise<Socket | null> {
  return byShortPath(dataDir, async (shortPath) => {
    for (const name of claimsIn(dataDir, role)) {
      const socket = await visit(join(shortPath, name));
      if (socket) return socket;
    }
    return null;
  });
}

export function isLockFile(name: string): boolean {
  return /^(edge|agent)-[0-9a-f]{12}\.lock$/.test(name);
}

/** The data folder's own path may be too long for a socket. */
async function byShortPath<T>(dataDir: string, use: (shortPath: string) => Promise<T>): Promise<T> {
  const folder = createPrivateFolder();
  try {
    const shortPath = join(folder.path, "d");
    symlinkSync(dataDir, shortPath);
    return await use(shortPath);
  } catch (error) {
    throw error instanceof Failure ? error : unusableDataDir(dataDir, error);
  } finally {
    folder.remove();
  }
}

async function claim(
  dataDir: string,
  shortPath: string,
  role: Role,
  onVisitor: OnVisitor,
): Promise<(() => void) | null> {
  const own = `${role}-${randomBytes(6).toString("hex")}.lock`;
  const server = createServer((visitor) => onVisitor(visitor.on("error", () => {}))).unref();
  await once(server.listen(join(shortPath, own)), "listening");
  chmodSync(join(dataDir, own), 0o600);
  const release = () => {
    server.close();
    rmSync(join(dataDir, own), { force: true });
  };

  for (const rival of claimsIn(dataDir, role).filter((name) => name !== own)) {
    if (await answers(join(shortPath, rival))) {
      release();
      return null;
    }
    rmSync(join(dataDir, rival), { force: true });
  }
  return release;
}

function claimsIn(dataDir: string, role: Role): string[] {
  return readdirSync(dataDir).filter((name) => isLockFile(name) && name.startsWith(role));
}

/** Any doubt counts as an answer. */
function answers(socketPath: string): Promise<boolean> {
  return visit(socketPath).then(
    (socket) => socket?.destroy() !== undefined,
    () => true,
  );
}

/** Null for a claim whose process has gone. */
async function visit(socketPath: string): Promise<Socket | null> {
  const socket = connect(socketPath);
  try {
    await once(socket, "connect");
    return socket.on("error", () => {});
  } catch (error) {
    if (["ECONNREFUSED", "ENOENT", "ENOTSOCK"].includes(String(errorCode(error)))) return null;
    throw error;
  }
}
