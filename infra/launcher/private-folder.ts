import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { Failure, messageOf } from "../../schema/failure.ts";

// A Unix socket's path holds at most 103 bytes on macOS, and the names in the folder need the rest.
const MAX_PARENT_BYTES = 52;

// Its input closes however this process ends, kill -9 included.
const WATCHDOG_SCRIPT = 'read -r _; exec /bin/rm -rf -- "$0"';

export interface PrivateFolder {
  path: string;
  remove(): void;
}

/** A temporary folder that only this user can enter, with a path short enough for sockets. It ends with the process. */
export function createPrivateFolder(): PrivateFolder {
  const preferred = resolve(tmpdir());
  const parent = Buffer.byteLength(preferred) <= MAX_PARENT_BYTES ? preferred : "/tmp";
  let path: string;
  try {
    path = mkdtempSync(join(parent, "laneway-"));
  } catch (error) {
    throw new Failure(`Cannot make a temporary folder in ${parent} (${messageOf(error)}). TMPDIR names another place.`);
  }
  return { path, remove: removeAtExit(path) };
}

/** Removes a folder when this process ends, however it ends. Returns the function that removes it sooner. */
export function removeAtExit(path: string): () => void {
  const watchdog = spawn("/bin/sh", ["-c", WATCHDOG_SCRIPT, path], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  return () => {
    rmSync(path, { recursive: true, force: true });
    watchdog.kill("SIGKILL");
  };
}
