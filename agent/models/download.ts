import { createHash, type Hash } from "node:crypto";
import { type FileHandle, mkdir, open, readFile, rename, rm, stat, statfs, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import { MIB } from "../../schema/units.ts";
import { errorCode } from "../config/file-error.ts";
import type { SetupContext, Task } from "../setup-context.ts";
import { formatBytes } from "../terminal-reporter.ts";
import { shortHash, withCacheLock } from "./cache-lock.ts";
import { type Get, httpGet, publicUrl, Refused, type Reply, Unreachable, withRetries } from "./http-get.ts";

const MAX_FILE_BYTES = 2 ** 40;
// Smaller files are done before a progress bar could be read.
const MIN_BYTES_FOR_PROGRESS = 4_000_000;
const RANGE_NOT_SATISFIABLE = 416;
// Without a hash, a sign-in page would be kept as the model for good. Mirrors' content types cannot be trusted.
const WEB_PAGE = /^\s*<(!doctype html|html)/i;
const SNIFFED_BYTES = 256;
/** About a millisecond of hashing, between which requests are served. */
const HASHED_BYTES_PER_TURN = 512 * 1024;
/** A file of unknown size reserves this share more than it has. */
const RESERVE_AHEAD = { share: 1 / 16, minBytes: MIB };

/** Takes part in a download, to account for it. A rejection ends the download. */
export interface DownloadObserver {
  /** Before the file grows to `bytes`. */
  reserve(bytes: number, isTotal: boolean): Promise<void>;
  advance(bytes: number): void;
  /** The part is whole, and about to take its name from whatever has it. */
  checked(partPath: string): Promise<void>;
}

export interface Download extends Pick<Get, "url" | "token"> {
  destination: string;
  sizeBytes?: number | undefined;
  sha256?: string | undefined;
  observer?: DownloadObserver;
}

/** It does not fit the disk, or the owner's budget. */
export class NoRoom extends Failure {}

/** What had been kept from an earlier try does not belong to the file that is served now. */
class StalePart extends Error {}

/** Fetches one file into the cache. It takes its name only once it is whole and checked; a broken try is resumed. */
export function download(file: Download, context: SetupContext): Promise<void> {
  return withCacheLock({ path: file.destination, label: basename(file.destination) }, context, async () => {
    if (await isInPlace(file, context)) return;
    await mkdir(dirname(file.destination), { recursive: true });
    await new Transfer(file, context).run();
  });
}

export async function sizeOf(path: string): Promise<number | undefined> {
  return (await stat(path).catch(() => undefined))?.size;
}

/** Where an unfinished download is kept, and the ETag or date of the file that it came from. */
export function partPaths(destination: string): [part: string, version: string] {
  const part = join(dirname(destination), `.${shortHash(basename(destination))}.part`);
  return [part, `${part}-version`];
}

/** On the disk that `folder` is on, or will be. Null if the disk does not say. */
export async function freeBytesAt(folder: string): Promise<number | null> {
  try {
    const disk = await statfs(folder);
    // Some network file systems report no blocks at all.
    return disk.blocks ? Math.min(disk.bavail * disk.bsize, Number.MAX_SAFE_INTEGER) : null;
  } catch (error) {
    return errorCode(error) === "ENOENT" && dirname(folder) !== folder ? freeBytesAt(dirname(folder)) : null;
  }
}

export async function sha256Of(path: string, context: SetupContext, name = basename(path)): Promise<string> {
  return (await hashFile(path, name, context)).digest("hex");
}

async function hashFile(path: string, name: string, context: SetupContext): Promise<Hash> {
  const hash = createHash("sha256");
  const buffer = Buffer.allocUnsafe(HASHED_BYTES_PER_TURN);
  const file = await open(path);
  const task = startTask(`Checking ${name}`, await sizeOf(path), context);
  try {
    for (let done = 0; ; ) {
      context.signal.throwIfAborted();
      const { bytesRead } = await file.read(buffer, 0, buffer.length, done);
      if (bytesRead === 0) return hash;
      hash.update(buffer.subarray(0, bytesRead));
      done += bytesRead;
      task?.advance(done);
    }
  } finally {
    task?.finish();
    await file.close();
  }
}

let lastFlush: Promise<unknown> = Promise.resolve();

/** One at a time: each can hold one of Node's four file threads for minutes, and lanes need those too. */
function flush(file: FileHandle): Promise<void> {
  const flushed = lastFlush.then(() => file.sync());
  lastFlush = flushed.catch(() => {});
  return flushed;
}

function startTask(label: string, total: number | undefined, { reporter }: SetupContext): Task | undefined {
  if (total !== undefined && total < MIN_BYTES_FOR_PROGRESS) return undefined;
  return reporter.task(label, { total: total ?? null, unit: "bytes" });
}

async function isInPlace({ destination, sizeBytes, sha256 }: Download, context: SetupContext): Promise<boolean> {
  const size = await sizeOf(destination);
  if (size === undefined || size !== (sizeBytes ?? size)) return false;
  return sha256 === undefined || sha256 === (await sha256Of(destination, context));
}

class Transfer {
  readonly #file: Download;
  readonly #context: SetupContext;
  readonly #name: string;
  readonly #partPath: string;
  readonly #versionPath: string;
  #hash = createHash("sha256");
  #bytes = 0;
  #mostBytes = 0;
  #version = "";
  #sha256: string | undefined;
  #task: Task | undefined;

  constructor(file: Download, context: SetupContext) {
    this.#file = file;
    this.#context = context;
    this.#name = basename(file.destination);
    [this.#partPath, this.#versionPath] = partPaths(file.destination);
    this.#sha256 = file.sha256;
  }

  async run(): Promise<void> {
    this.#bytes = (await sizeOf(this.#partPath)) ?? 0;
    this.#version = await readFile(this.#versionPath, "latin1").catch(() => "");
    if (this.#bytes > 0) this.#hash = await hashFile(this.#partPath, `the start of ${this.#name}`, this.#context);
    try {
      await withRetries(this.#context.signal, async (onProgress) => {
        try {
          await this.#attempt(onProgress);
        } catch (error) {
          const badRange = error instanceof Refused && error.status === RANGE_NOT_SATISFIABLE;
          if (!(badRange || error instanceof StalePart)) throw error;
          await this.#discard();
          await this.#attempt(onProgress);
        }
      });
    } finally {
      this.#task?.finish();
    }
    await this.#file.observer?.checked(this.#partPath);
    await rename(this.#partPath, this.#file.destination);
    await rm(this.#versionPath, { force: true });
  }

  async #attempt(onProgress: () => void): Promise<void> {
    // With neither a version nor a hash, halves of two different files could be joined unnoticed.
    const resumes = this.#bytes > 0 && Boolean(this.#version || this.#sha256);
    const headers: Record<string, string> = resumes ? { range: `bytes=${this.#bytes}-` } : {};
    if (resumes && this.#version) headers["if-range"] = this.#version;

    await httpGet({ ...this.#file, headers }, this.#context, async (reply) => {
      const resumed = resumes && reply.status === 206;
      if (resumed && !this.#continuesPart(reply)) throw new StalePart();
      if (!resumed) await this.#begin(reply);
      this.#sha256 ??= linkedSha256(reply);
      await this.#receive(reply, onProgress);

      const actual = this.#hash.copy().digest("hex");
      if (actual === (this.#sha256 ?? actual)) return;
      if (resumed) throw new StalePart();
      await this.#discard();
      throw new Failure(
        `${publicUrl(this.#file.url)} has the SHA-256 ${actual}, not ${this.#sha256}, and was discarded; check the source and try again.`,
      );
    });
  }

  // Some servers honour Range and ignore If-Range.
  #continuesPart(reply: Reply): boolean {
    const sameFile = this.#sha256 !== undefined || versionOf(reply) === this.#version;
    return sameFile && Boolean(reply.headers.get("content-range")?.startsWith(`bytes ${this.#bytes}-`));
  }

  async #begin(reply: Reply): Promise<void> {
    if (reply.status !== 200) throw new Unreachable(`${publicUrl(this.#file.url)} answered ${reply.status}`);
    await this.#discard();
    this.#version = versionOf(reply);
    await writeFile(this.#versionPath, this.#version, "latin1");
  }

  async #receive(reply: Reply, onProgress: () => void): Promise<void> {
    const total = this.#file.sizeBytes ?? totalBytes(reply);
    let reservedBytes = total === undefined ? 0 : await this.#reserve(total, true);
    this.#task ??= startTask(`Downloading ${this.#name}`, total, this.#context);
    this.#advance(0);
    const part = await open(this.#partPath, "a");
    try {
      for await (const chunk of reply.body) {
        if (this.#bytes === 0 && WEB_PAGE.test(Buffer.from(chunk.subarray(0, SNIFFED_BYTES)).toString())) {
          throw new Failure(`${publicUrl(this.#file.url)} gave a web page, not the file; use a direct link.`);
        }
        if (this.#bytes + chunk.length > (total ?? MAX_FILE_BYTES)) {
          await this.#discard();
          throw new Failure(
            `${publicUrl(this.#file.url)} is larger than was announced; check the source and try again.`,
          );
        }
        if (this.#bytes + chunk.length > reservedBytes) {
          const aheadBytes = Math.max(RESERVE_AHEAD.minBytes, Math.ceil(this.#bytes * RESERVE_AHEAD.share));
          reservedBytes = await this.#reserve(this.#bytes + chunk.length + aheadBytes, false);
        }
        await part.appendFile(chunk);
        this.#hash.update(chunk);
        this.#advance(chunk.length);
        // Only new ground counts, or a server that ignores ranges and always breaks off would be tried for ever.
        if (this.#bytes > this.#mostBytes) onProgress();
        this.#mostBytes = Math.max(this.#mostBytes, this.#bytes);
      }
      await flush(part);
    } finally {
      await part.close();
    }
    if (this.#bytes < (total ?? 0)) throw new Unreachable(`${this.#name} ended after ${this.#bytes} of ${total} bytes`);
  }

  #advance(bytes: number): void {
    this.#bytes += bytes;
    this.#task?.advance(this.#bytes);
    this.#file.observer?.advance(this.#bytes);
  }

  async #reserve(bytes: number, isTotal: boolean): Promise<number> {
    await this.#file.observer?.reserve(bytes, isTotal);
    const folder = dirname(this.#partPath);
    const freeBytes = await freeBytesAt(folder);
    if (freeBytes === null || bytes - this.#bytes <= freeBytes) return bytes;
    throw new NoRoom(
      `${this.#name} needs ${formatBytes(bytes - this.#bytes)}, but ${folder} has ${formatBytes(freeBytes)} free; free some space, or set LANEWAY_CACHE_DIR.`,
    );
  }

  async #discard(): Promise<void> {
    await Promise.all([rm(this.#partPath, { force: true }), rm(this.#versionPath, { force: true })]);
    this.#hash = createHash("sha256");
    this.#bytes = 0;
  }
}

function versionOf({ headers }: Reply): string {
  const etag = headers.get("etag");
  return etag && !etag.startsWith("W/") ? etag : (headers.get("last-modified") ?? "");
}

export function totalBytes({ status, headers }: Reply): number | undefined {
  if (/gzip|deflate|br|zstd/.test(headers.get("content-encoding") ?? "")) return undefined;
  const total = status === 206 ? headers.get("content-range")?.split("/")[1] : headers.get("content-length");
  return total && /^\d+$/.test(total) ? Number(total) : undefined;
}

// The hub gives a large file's SHA-256 on its redirect. The final ETag looks the same but is another hash.
function linkedSha256({ headerTrail }: Reply): string | undefined {
  return headerTrail
    .map((headers) => /^"?([\da-f]{64})"?$/.exec(headers.get("x-linked-etag") ?? "")?.[1])
    .find(Boolean);
}
