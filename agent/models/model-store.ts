import { resolve } from "node:path";
import { Failure, messageOf } from "../../schema/failure.ts";
import type { ModelConfig } from "../../schema/host-config.ts";
import {
  type CleanUpRequest,
  type CleanUpResult,
  type DiskUse,
  type DownloadProgress,
  MAX_LISTED_DOWNLOADS,
  MAX_LISTED_FILES,
  type ModelFile,
  type ModelFileConfig,
  type ModelFileList,
} from "../../schema/model-files.ts";
import { MIB } from "../../schema/units.ts";
import type { SetupContext } from "../setup-context.ts";
import { formatBytes } from "../terminal-reporter.ts";
import { asksForNothing, type Claim, claimFor, readClaims, whyKept, writeClaim } from "./cache-claims.ts";
import { CacheIndex, isReceipt, type ModelRecord } from "./cache-index.ts";
import { withCacheLock } from "./cache-lock.ts";
import { type CleanUpPlan, type JudgedModel, planCleanUp, totalOf } from "./clean-up.ts";
import { freeBytesAt, NoRoom } from "./download.ts";
import { cacheIdOf } from "./source-id.ts";

const PROGRESS_MS = 1000;
const RENEW_CLAIM_MS = 86_400_000;

export interface StoreOptions {
  /** Tells this agent from the others that share the cache. */
  dataDir: string;
  /** `downloads()` or `disk()` has changed. */
  onChange(): void;
}

interface Survey {
  models: JudgedModel[];
  disk: DiskUse;
}

/** The downloaded models of a cache that several agents may share: what they take, who needs them, and what may go. */
export class ModelStore {
  readonly index: CacheIndex;
  readonly #context: SetupContext;
  readonly #options: StoreOptions | undefined;
  readonly #downloads = new Set<() => DownloadProgress>();
  #claim: Claim | null = null;
  #disk: DiskUse | null = null;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #ticker: NodeJS.Timeout | undefined;
  #renewal: NodeJS.Timeout | undefined;

  /** Without `options` it is no agent's, as for a command that lists or cleans. */
  constructor(context: SetupContext, options?: StoreOptions) {
    this.index = new CacheIndex(context.cacheDir);
    this.#context = context;
    this.#options = options;
  }

  /** Keeps the files of `models` from every agent's clean-up, in place of those of the last call. Never rejects. */
  async configure(config: Pick<ModelFileConfig, "disk_budget" | "protected">, models: ModelConfig[]): Promise<void> {
    const { signal, reporter } = this.#context;
    if (!this.#options || signal.aborted) return;
    const dataDir = resolve(this.#options.dataDir);
    const budgetBytes = config.disk_budget === undefined ? null : config.disk_budget * MIB;
    clearTimeout(this.#renewal);
    this.#renewal = setTimeout(() => this.configure(config, models), RENEW_CLAIM_MS).unref();
    await this.#inTurn(async () => {
      const claim = await claimFor(dataDir, { models, protected: config.protected, budgetBytes }, this.index);
      this.#claim = claim;
      // A host that downloads nothing needs no cache that it can write to.
      if (asksForNothing(claim)) await writeClaim(claim, this.index);
      else await this.#locked(() => writeClaim(claim, this.index));
      await this.#survey();
    }).catch((error: unknown) => signal.aborted || reporter.warn(messageOf(error)));
  }

  noteUse(model: ModelConfig): void {
    const id = cacheIdOf(model);
    if (id !== null) void this.index.noteUse(id);
  }

  downloads(): DownloadProgress[] {
    return [...this.#downloads].slice(0, MAX_LISTED_DOWNLOADS).map((progress) => progress());
  }

  /** As of the last change or listing. */
  disk(): DiskUse | null {
    return this.#disk;
  }

  async list(): Promise<ModelFileList> {
    const { models, disk } = await this.#inTurn(() => this.#survey());
    const items = models.filter(takesRoom).map(describe);
    return { items: items.slice(0, MAX_LISTED_FILES), omitted: Math.max(0, items.length - MAX_LISTED_FILES), disk };
  }

  /** Refuses whole if one of `ids` is unknown or kept. */
  cleanUp({ preview, ids, free_bytes }: CleanUpRequest): Promise<CleanUpResult> {
    const work = async (): Promise<CleanUpResult> => {
      const { models, disk } = await this.#survey();
      for (const id of ids ?? []) checkRemovable(id, models);
      const candidates = models.filter(({ id, kept }) => kept === null && (ids?.includes(id) ?? true));
      const plan = planCleanUp(models, candidates.slice(0, MAX_LISTED_FILES), free_bytes ?? Infinity);
      const removed = plan.steps.flatMap(({ model }) => (takesRoom(model) ? describe(model) : []));
      if (!preview) await this.#carryOut(plan);
      return { preview, removed, freed_bytes: plan.freedBytes, disk: preview ? disk : (await this.#survey()).disk };
    };
    return this.#inTurn(() => (preview ? work() : this.#locked(work)));
  }

  /** Shows a download in `downloads()` until the returned function is called, once its lock is released. */
  track(progress: () => DownloadProgress): () => Promise<void> {
    this.#downloads.add(progress);
    this.#ticker ??= setInterval(() => this.#options?.onChange(), PROGRESS_MS).unref();
    this.#options?.onChange();
    return async () => {
      this.#downloads.delete(progress);
      if (this.#downloads.size === 0) {
        clearInterval(this.#ticker);
        this.#ticker = undefined;
      }
      await this.#inTurn(() => this.#survey());
      this.#options?.onChange();
    };
  }

  /**
   * Sets room aside for the files of `record`, whose lock the caller holds. Under a budget, the least recently used
   * models make way, once `makeRoom` is set. If that would not be enough, it throws NoRoom and deletes nothing.
   */
  reserve(id: string, record: ModelRecord, { makeRoom }: { makeRoom: boolean }): Promise<void> {
    const work = async (): Promise<void> => {
      const before = await this.index.read(id);
      const earlier = Object.keys(before?.files ?? {}).map((path) => [path, 0]);
      await this.index.write(id, { ...record, files: { ...Object.fromEntries(earlier), ...record.files } });
      const survey = await this.#survey();
      const plan = roomFor(id, survey, this.index.cacheDir);
      if (plan instanceof NoRoom) {
        await this.index.write(id, before);
        await this.#survey();
        throw plan;
      }
      if (!makeRoom || plan.steps.length === 0) return;
      for (const { model } of plan.steps.filter((step) => takesRoom(step.model))) {
        this.#context.reporter.info(`Removing ${model.source}, the least recently used, to fit ${record.source}.`);
      }
      await this.#carryOut(plan);
      await this.#survey();
    };
    return this.#inTurn(() => this.#locked(work));
  }

  async #carryOut({ steps }: CleanUpPlan): Promise<void> {
    for (const { model, files } of steps) await this.index.remove(model.id, files);
  }

  async #survey(): Promise<Survey> {
    const claims = [...(await readClaims(this.index)), ...(this.#claim ? [this.#claim] : [])];
    const models = (await this.index.models()).map((model) => ({ ...model, kept: whyKept(model, claims) }));
    const files = models.flatMap((model) => model.files);
    const budgets = (this.#claim ? [this.#claim] : claims).flatMap(({ budgetBytes }) => budgetBytes ?? []);
    const disk: DiskUse = {
      used_bytes: totalOf(files, "heldBytes"),
      reserved_bytes: totalOf(files, "pendingBytes"),
      budget_bytes: budgets.length > 0 ? Math.min(...budgets) : null,
      free_bytes: await freeBytesAt(this.index.modelsFolder),
    };
    const figures = (use: DiskUse | null) => [use?.used_bytes, use?.reserved_bytes, use?.budget_bytes].join();
    const changed = figures(disk) !== figures(this.#disk);
    this.#disk = disk;
    if (changed) this.#options?.onChange();
    return { models, disk };
  }

  /** In order of arrival, so that this agent's own models do not contend for the lock. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.#lastTurn.then(work);
    this.#lastTurn = turn.catch(() => {});
    return turn;
  }

  /** Held only to decide and to delete, never while bytes are fetched or hashed. */
  #locked<T>(work: () => Promise<T>): Promise<T> {
    return withCacheLock({ path: this.index.folder, label: "the list of models", quiet: true }, this.#context, work);
  }
}

function roomFor(id: string, { models, disk }: Survey, cacheDir: string): CleanUpPlan | NoRoom {
  const { used_bytes, reserved_bytes, budget_bytes, free_bytes } = disk;
  const own = models.find((model) => model.id === id);
  const pendingBytes = totalOf(own?.files ?? [], "pendingBytes");
  const overBudget = used_bytes + reserved_bytes - (budget_bytes ?? Infinity);
  const overDisk = reserved_bytes - (free_bytes ?? Infinity);
  const shortBytes = pendingBytes === 0 ? 0 : Math.max(0, overBudget, overDisk);
  const plan = planCleanUp(models, budget_bytes === null ? [] : models, shortBytes);
  if (!own || plan.freedBytes >= shortBytes) return plan;

  if (budget_bytes !== null && overBudget > plan.freedBytes) {
    const ownBytes = totalOf(own.files, "heldBytes") + pendingBytes;
    const keptBytes = used_bytes + reserved_bytes - plan.freedBytes - ownBytes;
    const kept = `, of which ${formatBytes(keptBytes)} is held by models that are configured, protected or downloading`;
    return new NoRoom(
      `${own.source} needs ${formatBytes(ownBytes)}, but disk_budget is ${formatBytes(budget_bytes)}${keptBytes > 0 ? kept : ""}; raise it, or choose a smaller model.`,
    );
  }
  const othersBytes = reserved_bytes - pendingBytes;
  const promised = othersBytes > 0 ? `, of which other downloads need ${formatBytes(othersBytes)}` : "";
  return new NoRoom(
    `${own.source} needs ${formatBytes(pendingBytes)}, but the disk of ${cacheDir} has ${formatBytes(free_bytes ?? 0)} free${promised}; free some space (see laneway files clean), or set LANEWAY_CACHE_DIR.`,
  );
}

function checkRemovable(id: string, models: JudgedModel[]): void {
  const model = models.find((each) => each.id === id);
  if (!model) throw new Failure(`No downloaded model has the id ${id}; list the files again. Nothing was removed.`);
  if (model.kept)
    throw new Failure(`${model.source} is ${model.kept}, so it stays; leave it out. Nothing was removed.`);
}

/** A model that is only linked from the Hugging Face cache, or whose files are gone, is not worth showing. */
function takesRoom({ files, downloading }: JudgedModel): boolean {
  return downloading || files.some(({ heldBytes }) => heldBytes > 0);
}

function describe({ id, source, files, complete, lastUsedMs, kept }: JudgedModel): ModelFile {
  return {
    id,
    source,
    files: files.filter(({ path }) => !isReceipt(path)).length,
    size_bytes: totalOf(files, "heldBytes"),
    complete,
    last_used_at: new Date(lastUsedMs).toISOString(),
    kept,
  };
}
