import { mkdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { withCacheLock } from "../models/cache-lock.ts";
import { readReceipt, writeReceipt } from "../models/receipt.ts";
import type { SetupContext } from "../setup-context.ts";
import { isProgram } from "./programs.ts";

const receipt = z.object({ folder: z.string() });

export type Accelerator = "cuda" | "rocm" | "metal" | "cpu";

export interface Machine {
  platform: NodeJS.Platform;
  arch: string;
  accelerator: Accelerator;
}

/** A version other than the pinned one, and the folder to install it under. */
export interface Edition {
  version: string;
  parent: string;
}

export interface Site {
  /** Empty at first, and the program's home for good. */
  folder: string;
  /** For downloads and build trees. It is kept after a failure, so that a download can resume. */
  scratch: string;
}

export interface Installation {
  label: string;
  /** Holds the version and whatever else sets two installs apart. */
  key: string;
  /** The cache's folder of engines, unless given. */
  parent?: string | undefined;
  /** Relative to the folder. The install is whole only while all of these are there. */
  programs: string[];
  /** Whether the folder still works after the cache has been moved. */
  movable?: boolean;
  install(site: Site): Promise<void>;
}

/**
 * The folder of a finished install, made first if there is none.
 *
 * A Python environment holds its own path and cannot be renamed into place, so a receipt marks the end instead.
 */
export async function installOnce(
  { label, key, parent, programs, movable, install }: Installation,
  context: SetupContext,
): Promise<string> {
  const folder = join(parent ?? join(context.cacheDir, "engines"), key);
  const scratch = `${folder}.scratch`;
  const receiptPath = join(folder, ".installed");
  const madeAt = async () => (await readReceipt(receiptPath, receipt))?.folder;
  const isWhole = async () => {
    const at = await madeAt();
    return (movable ? at !== undefined : at === folder) && programs.every((name) => isProgram(join(folder, name)));
  };

  if (await isWhole()) return folder;
  await withCacheLock({ path: folder, label }, context, async () => {
    if (await isWhole()) return;
    const at = await madeAt();
    if (at !== undefined && at !== folder)
      context.reporter.info(`${label} was installed in ${at}, and cannot be moved.`);
    await emptyFolder(folder);
    await mkdir(scratch, { recursive: true });
    try {
      await install({ folder, scratch });
    } catch (error) {
      await removeFolder(folder);
      throw error;
    }
    await writeReceipt(receiptPath, { folder });
    await removeFolder(scratch);
    context.reporter.info(`Installed ${label} in ${folder}`);
  });
  return folder;
}

export function removeFolder(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 2 });
}

export async function emptyFolder(folder: string): Promise<void> {
  await removeFolder(folder);
  await mkdir(folder, { recursive: true });
}
