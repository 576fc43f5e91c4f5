import { lstat, mkdir, rename, rm, symlink } from "node:fs/promises";
import { basename, dirname, relative } from "node:path";
import type { ModelConfig } from "../../schema/host-config.ts";
import type { DownloadProgress } from "../../schema/model-files.ts";
import type { SetupContext } from "../setup-context.ts";
import { SpeedMeter } from "../speed-meter.ts";
import { withCacheLock } from "./cache-lock.ts";
import { type Download, download, partPaths, sizeOf } from "./download.ts";
import { ModelStore } from "./model-store.ts";
import { writeReceipt } from "./receipt.ts";
import { cacheIdOf, shownSource } from "./source-id.ts";

type PlannedFile = Pick<Download, "destination" | "sizeBytes">;

/** Runs `work` as the only download of this model's source, in any agent that shares the cache. */
export async function downloadModel<T>(
  model: ModelConfig,
  context: SetupContext,
  work: (files: ModelDownload) => Promise<T>,
): Promise<T> {
  const id = cacheIdOf(model);
  if (id === null) throw new Error(`${model.name} has nothing to download.`);
  const store = context.store ?? new ModelStore(context);
  const files = new ModelDownload(id, model, store, context);
  const untrack = store.track(() => files.progress());
  try {
    return await withCacheLock({ path: store.index.recordPath(id), label: files.source }, context, async () => {
      const result = await work(files);
      await files.finish();
      return result;
    });
  } finally {
    await untrack();
  }
}

/** All that is written for one model passes through here, so that it is counted, shown, and known as Laneway's. */
export class ModelDownload {
  readonly source: string;
  readonly #id: string;
  readonly #name: string;
  readonly #store: ModelStore;
  readonly #context: SetupContext;
  /** By destination. A file of unknown size has room reserved as it grows. */
  readonly #files = new Map<string, { sizeBytes: number | undefined; reservedBytes: number; doneBytes: number }>();
  #speed = new SpeedMeter();
  #current = "";
  /** Nothing is removed for a model until its server has agreed to send it. */
  #hasBegun = false;

  constructor(id: string, model: ModelConfig, store: ModelStore, context: SetupContext) {
    this.source = shownSource(model.source ?? "");
    this.#id = id;
    this.#name = model.name;
    this.#store = store;
    this.#context = context;
  }

  /** Throws NoRoom if these do not fit. Every file is planned before it is fetched. */
  async plan(files: PlannedFile[]): Promise<void> {
    for (const { destination, sizeBytes } of files) {
      const doneBytes = (await sizeOf(destination)) ?? (await sizeOf(partPaths(destination)[0])) ?? 0;
      this.#files.set(destination, { sizeBytes, reservedBytes: sizeBytes ?? 0, doneBytes });
    }
    await this.#reserve();
  }

  async fetch(file: Download): Promise<void> {
    const { destination } = file;
    const state = this.#files.get(destination);
    if (!state) throw new Error(`${destination} was not planned.`);
    this.#current = destination;
    let moving = false;
    const observer: Download["observer"] = {
      reserve: async (bytes, isTotal) => {
        if (isTotal) state.sizeBytes = bytes;
        if (this.#hasBegun && bytes === state.reservedBytes) return;
        this.#hasBegun = true;
        state.reservedBytes = bytes;
        await this.#reserve();
      },
      advance: (bytes) => {
        // What an earlier run left, or this one threw away, is no speed.
        if (!moving && bytes !== state.doneBytes) this.#speed = new SpeedMeter();
        moving = true;
        state.doneBytes = bytes;
        this.#speed.record(this.#doneBytes());
      },
      checked: async (partPath) => {
        await this.clearWay(destination);
        await this.#store.index.mark(destination, partPath);
      },
    };
    await download({ ...file, observer }, this.#context);
    state.doneBytes = (await sizeOf(destination)) ?? 0;
    state.sizeBytes = state.doneBytes;
    // A file that was there already came at no speed either.
    if (!moving) this.#speed = new SpeedMeter();
  }

  /** Uses another program's copies where they lie. A clean-up removes only the links. Returns those made. */
  async link(links: { target: string; destination: string }[]): Promise<Set<string>> {
    const made = new Set<string>();
    for (const { target, destination } of links) {
      const sizeBytes = await sizeOf(target);
      this.#files.set(destination, { sizeBytes, reservedBytes: 0, doneBytes: sizeBytes ?? 0 });
    }
    if (links.length > 0) await this.#reserve();
    for (const { target, destination } of links) {
      await withCacheLock({ path: destination, label: basename(destination) }, this.#context, async () => {
        if ((await sizeOf(destination)) !== undefined) return;
        await this.clearWay(destination);
        await mkdir(dirname(destination), { recursive: true });
        // Where links cannot be made, the file is downloaded after all.
        if ((await symlink(target, destination).catch(() => null)) === null) return;
        await this.#store.index.mark(destination);
        made.add(destination);
      });
    }
    return made;
  }

  /** Frees the name of a file that is not the wanted one. Damage cannot be told from an owner's edit, so that is kept. */
  async clearWay(path: string): Promise<void> {
    if (await this.#store.index.isOwn(path)) return rm(path, { force: true });
    if ((await lstat(path).catch(() => null)) === null) return;
    const aside = `${path}.changed-${Date.now()}`;
    await rename(path, aside);
    this.#context.reporter.warn(
      `${basename(path)} was not as ${this.source} has it, and is now ${aside}; delete that unless you need it.`,
    );
  }

  async writeReceipt(path: string, content: object): Promise<void> {
    await this.plan([{ destination: path, sizeBytes: 0 }]);
    await writeReceipt(path, content);
    await this.#store.index.mark(path);
  }

  async finish(): Promise<void> {
    const record = await this.#store.index.read(this.#id);
    if (record) await this.#store.index.write(this.#id, { ...record, complete: true });
  }

  progress(): DownloadProgress {
    const sizes = [...this.#files.values()].map(({ sizeBytes }) => sizeBytes ?? Number.NaN);
    const totalBytes = sizes.length > 0 ? sizes.reduce((sum, bytes) => sum + bytes) : Number.NaN;
    const doneBytes = this.#doneBytes();
    const speed = this.#speed.perSecond(doneBytes);
    const secondsLeft = Math.ceil(Math.max(0, totalBytes - doneBytes) / (speed ?? 0));
    return {
      model: this.#name,
      file: basename(this.#current),
      done_bytes: doneBytes,
      total_bytes: Number.isSafeInteger(totalBytes) ? totalBytes : null,
      bytes_per_second: speed === null ? null : Math.round(speed),
      seconds_left: Number.isSafeInteger(secondsLeft) ? secondsLeft : null,
    };
  }

  #doneBytes(): number {
    let bytes = 0;
    for (const { doneBytes } of this.#files.values()) bytes += doneBytes;
    return bytes;
  }

  #reserve(): Promise<void> {
    const { modelsFolder } = this.#store.index;
    const files = [...this.#files].map(([path, { reservedBytes }]) => [relative(modelsFolder, path), reservedBytes]);
    const record = { source: this.source, complete: false, files: Object.fromEntries(files) };
    return this.#store.reserve(this.#id, record, { makeRoom: this.#hasBegun });
  }
}
