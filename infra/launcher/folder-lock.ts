import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Failure } from "../../schema/failure.ts";
import { createDataDir, errorCode, unusableDataDir } from "./data-dir.ts";
import { createPrivateFolder } from "./private-folder.ts";

const ATTEMPTS = 4;
const MAX_BACKOFF_MS = 100;

type Role = "edge" | "agent";

/**
 * Creates the data folder and keeps a second process of the same role out of it. Returns the function that lets go.
 *
 * Node has no flock, so a claim is a listening Unix socket: the kernel ends it with its process, and unlike a process
 * id it is never reused and means the same in another container. A claimant goes ahead only if no rival's claim answers.
 */
export async function lockDataDir(dataDir: string, role: Role): Promise<() => void> {
  createDataDir(dataDir);
  const folder = createPrivateFolder();
  try {
    // The data folder's own path may be too long for a socket.
    const shortPath = join(folder.path, "d");
    symlinkSync(dataDir, shortPath);
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const release = await claim(dataDir, shortPath, role);
      if (release) return release;
      // Two that start together see each other, and both step back.
      await delay(Math.random() * MAX_BACKOFF_MS);
    }
  } catch (error) {
    throw unusableDataDir(dataDir, error);
  } finally {
    folder.remove();
  }
  throw new Failure(`Another Laneway ${role} is using ${dataDir}. Stop it, or name another folder with --data-dir.`);
}

async function claim(dataDir: string, shortPath: string, role: Role): Promise<(() => void) | null> {
  const own = `${role}-${randomBytes(6).toString("hex")}.lock`;
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen(join(shortPath, own)), "listening");
  chmodSync(join(dataDir, own), 0o600);
  const release = () => {
    server.close();
    rmSync(join(dataDir, own), { force: true });
  };

  const claimName = new RegExp(`^${role}-[0-9a-f]{12}\\.lock$`);
  for (const rival of readdirSync(dataDir).filter((name) => claimName.test(name) && name !== own)) {
    if (await answers(join(shortPath, rival))) {
      release();
      return null;
    }
    rmSync(join(dataDir, rival), { force: true });
  }
  return release;
}

async function answers(socketPath: string): Promise<boolean> {
  const socket = connect(socketPath);
  try {
    await once(socket, "connect");
    return true;
  } catch (error) {
    return !["ECONNREFUSED", "ENOENT", "ENOTSOCK"].includes(String(errorCode(error)));
  } finally {
    socket.destroy();
  }
}
