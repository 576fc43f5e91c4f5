import { existsSync, mkdirSync, readdirSync, renameSync, rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Failure, messageOf } from "../../schema/failure.ts";
import { DataFile } from "../launcher/data-dir.ts";
import { isLockFile, lockDataDir } from "../launcher/folder-lock.ts";
import { type Manifest, RESTORED_NAMES } from "./manifest.ts";
import { unpack } from "./unpack.ts";

/**
 * Fills an empty data folder from a backup, or leaves it empty.
 *
 * The folder may be a mount point, which cannot be replaced by one rename. So the work is done in a folder inside it,
 * and no edge starts while that is there: a restore that was killed is never taken for a whole one.
 */
export async function restore(file: string, dataDir: string): Promise<Manifest> {
  const existed = existsSync(dataDir);
  const release = await lockDataDir(dataDir, "edge");
  try {
    checkEmpty(dataDir);
    return await fill(file, dataDir);
  } finally {
    release();
    if (!existed && readdirSync(dataDir).length === 0) rmdirSync(dataDir);
  }
}

function checkEmpty(dataDir: string): void {
  const names = readdirSync(dataDir).filter((name) => !isLockFile(name) && name !== "lost+found");
  const leftovers = names.includes(DataFile.restoring) ? [DataFile.restoring, ...RESTORED_NAMES] : [];
  if (names.every((name) => leftovers.includes(name))) return;
  throw new Failure(`${dataDir} is not empty. Move it away, or name a new folder with --data-dir.`);
}

async function fill(file: string, dataDir: string): Promise<Manifest> {
  const draft = join(dataDir, DataFile.restoring);
  const clear = () => {
    for (const name of [...RESTORED_NAMES, DataFile.restoring])
      rmSync(join(dataDir, name), { recursive: true, force: true });
  };
  try {
    clear();
    mkdirSync(draft, { mode: 0o700 });
    const manifest = await unpack(file, draft);
    for (const name of readdirSync(draft)) renameSync(join(draft, name), join(dataDir, name));
    rmdirSync(draft);
    return manifest;
  } catch (error) {
    clear();
    const cause = error instanceof Failure ? error.message : `Cannot restore ${file} (${messageOf(error)}).`;
    throw new Failure(`${cause} Nothing was restored.`);
  }
}
