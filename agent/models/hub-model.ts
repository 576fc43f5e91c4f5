import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import type { ModelConfig, ModelSource } from "../../schema/host-config.ts";
import type { SetupContext } from "../setup-context.ts";
import { formatBytes } from "../terminal-reporter.ts";
import { shortHash } from "./cache-lock.ts";
import { sizeOf } from "./download.ts";
import { ggufModelsAmong, listQuants, namedProjector, pickProjector, pickQuant, shardsOf } from "./gguf-names.ts";
import { HfCache } from "./hf-cache.ts";
import { type HubFile, HubRepo, HubUnreachable, isSafeName, NotOnHub } from "./hub.ts";
import { downloadModel, type ModelDownload } from "./model-download.ts";
import type { ModelFiles } from "./model-files.ts";
import { readReceipt } from "./receipt.ts";
import { holdsSafetensorsModel, supportFilesAmong, WEIGHT_INDEX, weightsAmong } from "./safetensors-names.ts";

const MAX_FILES_PER_MODEL = 2000;

type HubSource = Extract<ModelSource, { kind: "hub" }>;

const storedFile = z.object({ name: z.string().refine(isSafeName), sizeBytes: z.number() });
/** Lists every file that was downloaded for one model. */
const receipt = z.object({
  format: z.enum(["gguf", "safetensors"]),
  weights: z.tuple([storedFile], storedFile),
  support: z.array(storedFile),
  projector: storedFile.optional(),
  /** Made without the hub's list, so it may lack a file. It serves only while the hub cannot be asked. */
  provisional: z.boolean().optional(),
});
type Receipt = z.infer<typeof receipt>;

interface Means {
  hub: HubRepo;
  hfCache: HfCache;
  into: ModelDownload;
}

/** A model from the hub, and its place in the cache. Models from one repository share a folder. */
export class HubModel {
  readonly #source: HubSource;
  readonly #model: ModelConfig;
  readonly #context: SetupContext;
  readonly #withCode: boolean;
  readonly #folder: string;
  readonly #receiptPath: string;

  constructor(source: HubSource, model: ModelConfig, context: SetupContext) {
    this.#source = source;
    this.#model = model;
    this.#context = context;
    this.#withCode = model.args.some((arg) => /^--trust[-_]remote[-_]code$/.test(arg));
    this.#folder = join(context.cacheDir, "models", "hub", source.repo);
    const projector = model.projector === undefined ? [] : [model.projector];
    const choice = JSON.stringify([source.quant?.toLowerCase(), model.sha256, this.#withCode, ...projector]);
    this.#receiptPath = join(this.#folder, `.${shortHash(choice)}`);
  }

  /** Makes no request. */
  async cached(evenProvisional = false): Promise<ModelFiles | null> {
    for (const stored of await this.#receipts()) {
      if (stored.provisional && !evenProvisional) continue;
      if ((await this.#damaged(stored)).length === 0) return this.#filesOf(stored);
    }
    return null;
  }

  async fetch(): Promise<ModelFiles> {
    const download = async (into: ModelDownload) => (await this.cached()) ?? this.#download(into);
    return (await this.cached()) ?? downloadModel(this.#model, this.#context, download);
  }

  async #download(into: ModelDownload): Promise<ModelFiles> {
    const hub = new HubRepo(this.#source.repo, this.#context);
    const hfCache = new HfCache(this.#source.repo, this.#context);
    const offered = await hub.list().catch((error: unknown) => {
      if (error instanceof HubUnreachable || error instanceof NotOnHub) return error;
      throw error;
    });
    const means = { hub, hfCache, into };
    if (Array.isArray(offered)) return this.#take(offered, means, false);
    // What the hub's own tools have downloaded needs neither the network nor a token.
    try {
      return (await this.cached(true)) ?? (await this.#take(await hfCache.list(), means, true));
    } catch (error) {
      throw error instanceof NotOnHub ? offered : error;
    }
  }

  async #take(offered: HubFile[], means: Means, provisional: boolean): Promise<ModelFiles> {
    const { repo } = this.#source;
    const names = offered.map(({ name }) => name);
    const find = (name: string): HubFile => {
      const file = offered.find((each) => each.name === name);
      if (file) return file;
      throw new NotOnHub(`${repo} lacks ${name}, which is part of the model; choose another model.`);
    };
    const format = this.#chooseFormat(names);
    // A hub that gives no sizes could not tell us that these are wrong.
    for (const stored of await this.#receipts()) {
      for (const path of await this.#damaged(stored)) await means.into.clearWay(path);
    }

    if (format === "safetensors" && names.includes(WEIGHT_INDEX)) await this.#store([find(WEIGHT_INDEX)], means);
    const weights = format === "gguf" ? this.#chooseGguf(names) : weightsAmong(names, this.#folder);
    const support = format === "gguf" ? [] : supportFilesAmong(names, this.#withCode);
    const projector = format === "gguf" ? this.#chooseProjector(names, weights[0] ?? "") : [];
    const { sha256 } = this.#model;
    if (sha256 && weights.length > 1)
      throw new Failure(`${repo} has several weight files, and sha256 fits only one; remove it.`);
    // The small files go first, so that a gated repository refuses early.
    const files = [
      ...[...support, ...projector].map(find),
      ...weights.map(find).map((file) => ({ ...file, sha256: sha256 ?? file.sha256 })),
    ];
    this.#announce(files);
    await this.#store(files, means);

    const stored = (list: string[]) =>
      Promise.all(list.map(async (name) => ({ name, sizeBytes: await sizeOf(join(this.#folder, name)) })));
    const finished = receipt.parse({
      format,
      weights: await stored(weights),
      support: await stored(support),
      projector: (await stored(projector))[0],
      provisional,
    });
    await means.into.writeReceipt(this.#receiptOf(format), finished);
    return this.#filesOf(finished);
  }

  /** Links what the Hugging Face cache has, and downloads the rest once there is room for all of it. */
  async #store(files: HubFile[], { hub, hfCache, into }: Means): Promise<void> {
    const placed = files.map((file) => ({ ...file, destination: join(this.#folder, file.name) }));
    const links: { target: string; destination: string }[] = [];
    for (const { destination, ...file } of placed) {
      const target = (await sizeOf(destination)) === undefined ? await hfCache.find(file) : null;
      if (target !== null) links.push({ target, destination });
    }
    const linked = await into.link(links);
    if (linked.size > 0) this.#context.reporter.info(`Using ${this.#source.repo} from the Hugging Face cache.`);
    const rest = placed.filter(({ destination }) => !linked.has(destination));
    await into.plan(rest);
    for (const file of rest) await hub.download(file, file.destination, into);
  }

  /** The formats that the config allows, the preferred one first. */
  #formats(): ModelFiles["format"][] {
    if (this.#source.quant !== undefined || this.#model.engine === "llama.cpp") return ["gguf"];
    return this.#model.engine === "vllm" ? ["safetensors"] : ["safetensors", "gguf"];
  }

  #chooseFormat(names: string[]): ModelFiles["format"] {
    const held = { gguf: ggufModelsAmong(names).length > 0, safetensors: holdsSafetensorsModel(names) };
    const format = this.#formats().find((candidate) => held[candidate]);
    if (format) return format;
    const { repo, quant } = this.#source;
    if (held.gguf) throw new NotOnHub(`${repo} holds GGUF files, not safetensors; use engine llama.cpp.`);
    if (held.safetensors) {
      throw new NotOnHub(
        `${repo} holds safetensors, not GGUF files; ${quant ? `leave out :${quant}` : "use engine vllm"}.`,
      );
    }
    throw new NotOnHub(`${repo} holds neither GGUF files nor safetensors with a config.json; choose another model.`);
  }

  #chooseGguf(names: string[]): string[] {
    const { repo, quant } = this.#source;
    const models = ggufModelsAmong(names);
    const chosen = pickQuant(models, quant);
    if (chosen) return shardsOf(chosen);
    throw new NotOnHub(
      `${repo} has no ${quant ?? "default"} quantisation; write hf:${repo}:QUANT with one of ${listQuants(models)}.`,
    );
  }

  #chooseProjector(names: string[], weights: string): string[] {
    const { projector } = this.#model;
    if (projector === false) return [];
    const name = projector ? namedProjector(names, weights, projector) : pickProjector(names, weights, "repository");
    return name === undefined ? [] : [name];
  }

  #announce(files: HubFile[]): void {
    const { repo } = this.#source;
    if (files.length > MAX_FILES_PER_MODEL) {
      throw new Failure(
        `${repo} needs ${files.length} files, over the limit of ${MAX_FILES_PER_MODEL}; choose another model.`,
      );
    }
    const bytes = files.reduce((sum, file) => sum + (file.sizeBytes ?? Number.NaN), 0);
    const size = Number.isNaN(bytes) ? "" : ` (${formatBytes(bytes)})`;
    this.#context.reporter.info(`Fetching ${repo}${size} into ${this.#folder}`);
  }

  // It must not end like a model's file: vLLM reads every *.safetensors in the folder, hidden ones too.
  #receiptOf(format: ModelFiles["format"]): string {
    return `${this.#receiptPath}.${format}.receipt`;
  }

  async #receipts(): Promise<Receipt[]> {
    const found = await Promise.all(this.#formats().map((format) => readReceipt(this.#receiptOf(format), receipt)));
    return found.filter((stored) => stored !== null);
  }

  async #damaged({ weights, support, projector }: Receipt): Promise<string[]> {
    const damaged: string[] = [];
    for (const { name, sizeBytes } of [...weights, ...support, ...(projector ? [projector] : [])]) {
      const path = join(this.#folder, name);
      if ((await sizeOf(path)) !== sizeBytes) damaged.push(path);
    }
    return damaged;
  }

  #filesOf({ format, weights, projector }: Receipt): ModelFiles {
    return {
      format,
      path: format === "gguf" ? join(this.#folder, weights[0].name) : this.#folder,
      weightFiles: weights.map(({ name }) => join(this.#folder, name)),
      weightBytes: weights.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
      ...(projector && { projector: { path: join(this.#folder, projector.name), bytes: projector.sizeBytes } }),
    };
  }
}
