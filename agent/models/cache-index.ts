import { lstat, mkdir, readdir, rm, rmdir, stat, utimes } from "node:fs/promises";
import { basename, dirname, join, relative } from "node:path";
import { z } from "zod";
import { lockedAmong, shortHash } from "./cache-lock.ts";
import { partPaths } from "./download.ts";
import { readReceipt, writeReceipt } from "./receipt.ts";

const inside = z.string().refine((path) => path.split("/").every((part) => part !== "" && part !== ".."));
const modelRecord = z.object({
  source: z.string(),
  complete: z.boolean(),
  /** By path under the models' folder: the size that a running download will give it, or 0. */
  files: z.record(inside, z.number()),
});
export type ModelRecord = z.infer<typeof modelRecord>;

const mark = z.object({ size: z.number(), mtimeMs: z.number() });

export interface CachedFile {
  /** Under the models' folder. */
  path: string;
  /** What deleting it would free: nothing for a link, or for a file that is not Laneway's. */
  heldBytes: number;
  /** What a running download has yet to write. */
  pendingBytes: number;
}

export interface CachedModel extends Omit<ModelRecord, "files"> {
  id: string;
  files: CachedFile[];
  lastUsedMs: number;
  downloading: boolean;
}

/**
 * What the cache knows of its models, in small files that every agent reads.
 *
 * A model's record says which files it needs. A file's mark says that Laneway wrote it, and how it looked then.
 * Nothing is deleted without a mark that still fits, and no folder is ever searched for things to delete.
 */
export class CacheIndex {
  readonly cacheDir: string;
  readonly modelsFolder: string;
  readonly folder: string;

  constructor(cacheDir: string) {
    this.cacheDir = cacheDir;
    this.modelsFolder = join(cacheDir, "models");
    this.folder = join(this.modelsFolder, "index");
  }

  /** The lock on this path is held for as long as the model downloads. */
  recordPath(id: string): string {
    return join(this.folder, `${id}.model`);
  }

  read(id: string): Promise<ModelRecord | null> {
    return readReceipt(this.recordPath(id), modelRecord);
  }

  async write(id: string, record: ModelRecord | null): Promise<void> {
    if (record === null) return rm(this.recordPath(id), { force: true });
    await mkdir(this.folder, { recursive: true });
    await writeReceipt(this.recordPath(id), record);
  }

  async noteUse(id: string): Promise<void> {
    await utimes(this.recordPath(id), new Date(), new Date()).catch(() => {});
  }

  /** Vouches for the file at `path`, or for the one at `from` that is about to be renamed to it. */
  async mark(path: string, from = path): Promise<void> {
    const { size, mtimeMs } = await lstat(from);
    await writeReceipt(this.#markPath(path), { size, mtimeMs: Math.floor(mtimeMs) });
  }

  /** Whether Laneway wrote what is at `path`, and nobody has since. A link is judged itself, not by its target. */
  async isOwn(path: string): Promise<boolean> {
    const stats = await lstat(path).catch(() => null);
    const marked = stats && (await readReceipt(this.#markPath(path), mark));
    return marked !== null && marked.size === stats?.size && marked.mtimeMs === Math.floor(stats.mtimeMs);
  }

  /** The least recently used first. One file at a time, so that the agent's other work finds a free thread. */
  async models(): Promise<CachedModel[]> {
    const names = await readdir(this.folder).catch(() => []);
    const ids = names.flatMap((name) => /^([\da-f]{16})\.model$/.exec(name)?.[1] ?? []);
    const locked = await lockedAmong(
      ids.map((id) => this.recordPath(id)),
      this.cacheDir,
    );
    const models: CachedModel[] = [];
    for (const id of ids) {
      const record = await this.read(id);
      const stats = await stat(this.recordPath(id)).catch(() => null);
      if (record === null || stats === null) continue;
      const downloading = locked.has(this.recordPath(id));
      const files: CachedFile[] = [];
      for (const [path, bytes] of Object.entries(record.files)) {
        files.push(await this.#weigh(path, downloading ? bytes : 0));
      }
      models.push({ ...record, id, files, lastUsedMs: stats.mtimeMs, downloading });
    }
    return models.sort((a, b) => a.lastUsedMs - b.lastUsedMs);
  }

  /** The record goes last, so that a removal that is broken off can be done again. */
  async remove(id: string, files: CachedFile[]): Promise<void> {
    for (const file of files) {
      const path = join(this.modelsFolder, file.path);
      if (await this.isOwn(path)) await rm(path, { force: true });
      for (const own of [...partPaths(path), this.#markPath(path)]) await rm(own, { force: true });
      // This fails, as it should, on a folder that still holds anything.
      for (let folder = dirname(file.path); folder !== "."; folder = dirname(folder)) {
        await rmdir(join(this.modelsFolder, folder)).catch(() => {});
      }
    }
    await this.write(id, null);
  }

  async #weigh(name: string, plannedBytes: number): Promise<CachedFile> {
    const path = join(this.modelsFolder, name);
    // In this order, a part that takes its name meanwhile is not missed.
    const part = await lstat(partPaths(path)[0]).catch(() => null);
    const stats = await lstat(path).catch(() => null);
    const counts = stats?.isFile() && !isReceipt(name) && (await this.isOwn(path));
    const partBytes = part && part.ino !== stats?.ino ? part.size : 0;
    const inPlace = partBytes === 0 && (await stat(path).catch(() => null))?.size === plannedBytes;
    return {
      path: name,
      heldBytes: partBytes + (counts && stats ? stats.size : 0),
      pendingBytes: inPlace ? 0 : Math.max(0, plannedBytes - partBytes),
    };
  }

  #markPath(path: string): string {
    return join(this.folder, `${shortHash(relative(this.modelsFolder, path))}.mark`);
  }
}

/** It goes when its model goes, but is not one of the model's files. */
export function isReceipt(path: string): boolean {
  return basename(path).startsWith(".");
}
