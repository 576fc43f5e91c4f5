import { rm } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import type { ModelConfig, ModelSource } from "../../schema/host-config.ts";
import type { SetupContext } from "../setup-context.ts";
import { formatBytes } from "../terminal-reporter.ts";
import { shortHash, withCacheLock } from "./cache-lock.ts";
import { sizeOf } from "./download.ts";
import { ggufModelsAmong, listQuants, pickQuant, shardsOf } from "./gguf-names.ts";
import { type HubFile, HubRepo, isSafeName, NotOnHub } from "./hub.ts";
import type { ModelFiles } from "./model-files.ts";
import { readReceipt, writeReceipt } from "./receipt.ts";
import { holdsSafetensorsModel, supportFilesAmong, WEIGHT_INDEX, weightsAmong } from "./safetensors-names.ts";

const MAX_FILES_PER_MODEL = 2000;

type HubSource = Extract<ModelSource, { kind: "hub" }>;

const storedFile = z.object({ name: z.string().refine(isSafeName), sizeBytes: z.number() });
/** Lists every file that was downloaded for one model. */
const receipt = z.object({
  format: z.enum(["gguf", "safetensors"]),
  weights: z.tuple([storedFile], storedFile),
  support: z.array(storedFile),
});
type Receipt = z.infer<typeof receipt>;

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
    const choice = JSON.stringify([source.quant?.toLowerCase(), model.sha256, this.#withCode]);
    this.#receiptPath = join(this.#folder, `.${shortHash(choice)}`);
  }

  /** Makes no request. */
  async cached(): Promise<ModelFiles | null> {
    for (const stored of await this.#receipts()) {
      if ((await this.#damaged(stored)).length === 0) return this.#filesOf(stored);
    }
    return null;
  }

  async fetch(): Promise<ModelFiles> {
    const lock = { path: this.#receiptPath, label: this.#source.repo };
    return (
      (await this.cached()) ?? withCacheLock(lock, this.#context, async () => (await this.cached()) ?? this.#download())
    );
  }

  async #download(): Promise<ModelFiles> {
    const { repo } = this.#source;
    const hub = new HubRepo(repo, this.#context);
    const offered = new Map((await hub.list()).map((file) => [file.name, file]));
    const names = [...offered.keys()];
    const find = (name: string): HubFile => {
      const file = offered.get(name);
      if (file) return file;
      throw new NotOnHub(`${repo} lacks ${name}, which is part of the model; choose another model.`);
    };
    const store = async (file: HubFile) => {
      const path = join(this.#folder, file.name);
      await hub.download(file, path);
      return { name: file.name, sizeBytes: (await sizeOf(path)) ?? 0 };
    };
    // A hub that gives no sizes could not tell us that these are wrong.
    for (const stored of await this.#receipts()) {
      for (const path of await this.#damaged(stored)) await rm(path, { force: true });
    }

    const format = this.#chooseFormat(names);
    if (format === "safetensors" && offered.has(WEIGHT_INDEX)) await store(find(WEIGHT_INDEX));
    const weights = (format === "gguf" ? this.#chooseGguf(names) : weightsAmong(names, this.#folder)).map(find);
    const support = format === "gguf" ? [] : supportFilesAmong(names, this.#withCode).map(find);
    this.#announce([...weights, ...support]);

    const { sha256 } = this.#model;
    const stored: Record<"weights" | "support", Receipt["support"]> = { weights: [], support: [] };
    if (sha256 && weights.length > 1)
      throw new Failure(`${repo} has several weight files, and sha256 fits only one; remove it.`);
    // The small files go first, so that a gated repository refuses early.
    for (const file of support) stored.support.push(await store(file));
    for (const file of weights) stored.weights.push(await store({ ...file, sha256: sha256 ?? file.sha256 }));
    const finished = receipt.parse({ format, ...stored });
    await writeReceipt(this.#receiptOf(format), finished);
    return this.#filesOf(finished);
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

  async #damaged({ weights, support }: Receipt): Promise<string[]> {
    const damaged: string[] = [];
    for (const { name, sizeBytes } of [...weights, ...support]) {
      const path = join(this.#folder, name);
      if ((await sizeOf(path)) !== sizeBytes) damaged.push(path);
    }
    return damaged;
  }

  #filesOf({ format, weights }: Receipt): ModelFiles {
    return {
      format,
      path: format === "gguf" ? join(this.#folder, weights[0].name) : this.#folder,
      weightFiles: weights.map(({ name }) => join(this.#folder, name)),
      weightBytes: weights.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
    };
  }
}
