import { type Dirent, readdirSync, statSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { Failure } from "../../schema/failure.ts";
import { MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import { displayName, type ModelType } from "../../schema/names.ts";
import { MIB } from "../../schema/units.ts";
import { describeFileError } from "../config/file-error.ts";
import { ggufShape } from "../footprints/gguf-shape.ts";
import { type GgufHeader, readGgufHeader } from "./gguf-header.ts";
import { ggufModelsAmong, ggufStem } from "./gguf-names.ts";
import { findLocalModel } from "./local-models.ts";
import { holdsSafetensorsModel } from "./safetensors-names.ts";

/** Other tools keep their models as publisher/model/file.gguf. */
const MAX_DEPTH = 2;
const MAX_FOLDERS = 2000;
const MAX_SKIPPED_SHOWN = 20;
const RANK_POOLING = 4;
const MIN_CONTEXT_TOKENS = 16;
const MAX_WHOLE_CONTEXT_TOKENS = 2 ** 20;
/** What one request of a model's whole context may cost. Many are trained for far more than a host has memory for. */
const WHOLE_CONTEXT_BYTES = 1024 * MIB;
/** These come as GGUF too, but are for other programs than llama-server. */
const OTHER_PROGRAMS = /^(flux|sd\d|sdxl|wan|ltxv|hyvid|qwen_image|whisper)$/;

export interface FoundModels {
  entries: { name: string; source: string; type: ModelType; context_length?: number }[];
  /** A line for each file or folder that was left out, with the reason. */
  skipped: string[];
}

/** What a MODEL argument stands for: a GGUF file, a safetensors folder, or a folder of GGUF files. */
export function modelsAtPath(path: string): FoundModels {
  if (isFolder(path) && !holdsSafetensorsModel(entriesOf(path).map(({ name }) => name))) {
    const found = modelsInFolder(path);
    if (found.entries.length > 0) return found;
    const advice = "name a folder with .gguf files, or with config.json and .safetensors files";
    throw new Failure([...found.skipped, `${path} holds no model; ${advice}.`].join("\n"));
  }
  const { format, path: source } = findLocalModel(path);
  const name = format === "gguf" ? ggufStem(basename(source)) : basename(source);
  return { entries: [{ name, source, type: format === "gguf" ? typeOfFile(source) : "chat" }], skipped: [] };
}

/** Throws a Failure only if the folder itself cannot be read. */
export function modelsInFolder(folder: string): FoundModels {
  const entries: FoundModels["entries"] = [];
  const skipped: string[] = [];
  for (const source of ggufsUnder(folder, skipped)) {
    if (entries.length === MAX_MODELS_PER_HOST) {
      skipped.unshift(`${folder} holds over ${MAX_MODELS_PER_HOST} models, the most that a host serves; move some.`);
      break;
    }
    try {
      const header = servableHeader(source);
      if (header !== null) entries.push({ name: freeName(source, folder, entries), source, ...settingsOf(header) });
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      skipped.push(`${error.message} It is left out.`);
    }
  }
  const hidden = skipped.splice(MAX_SKIPPED_SHOWN);
  if (hidden.length > 0) skipped.push(`${hidden.length} more in ${folder} are left out.`);
  return { entries, skipped };
}

/** Without a context length, the engine's settings choose one that fits the host. */
function settingsOf(header: GgufHeader): { type: ModelType; context_length?: number } {
  const type = ggufType(header);
  const shape = ggufShape(header.metadata);
  const tokens = shape.trainedContextTokens ?? 0;
  const bytes = shape.kvBytes(tokens) + (shape.computeBytes?.(tokens, type === "chat" ? undefined : tokens) ?? 0);
  const isCheap = tokens >= MIN_CONTEXT_TOKENS && tokens <= MAX_WHOLE_CONTEXT_TOKENS && bytes <= WHOLE_CONTEXT_BYTES;
  return isCheap ? { type, context_length: tokens } : { type };
}

function ggufType({ metadata, tensorNames }: GgufHeader): ModelType {
  const architecture = String(metadata["general.architecture"]);
  const pooling = metadata[`${architecture}.pooling_type`];
  // Older rerankers say so only by having a classifier's weights.
  if (pooling === RANK_POOLING || tensorNames.some((name) => name.startsWith("cls."))) return "rerank";
  const encodes = metadata[`${architecture}.attention.causal`] === 0 || /bert/.test(architecture);
  return pooling || encodes ? "embedding" : "chat";
}

/** A file that was asked for by name is left for the engine to judge. */
function typeOfFile(path: string): ModelType {
  try {
    return ggufType(readGgufHeader(path));
  } catch {
    return "chat";
  }
}

/** Null for what only goes with a model: a projector, an adapter or an importance matrix, whatever its name. */
function servableHeader(path: string): GgufHeader | null {
  const header = readGgufHeader(path);
  const { "general.architecture": architecture, "general.type": kind } = header.metadata;
  if (architecture === "clip" || kind === "mmproj" || kind === "adapter" || kind === "imatrix") return null;
  if (typeof architecture !== "string") throw new Failure(`${path} does not name its architecture.`);
  if (OTHER_PROGRAMS.test(architecture))
    throw new Failure(`${path} is a ${architecture} model, which needs a command.`);
  for (const shard of findLocalModel(path).weightFiles) {
    if ((shard === path ? header : readGgufHeader(shard)).cutShort) throw new Failure(`${shard} is cut short.`);
  }
  return header;
}

function freeName(path: string, folder: string, taken: FoundModels["entries"]): string {
  const isFree = (name: string) => displayName.safeParse(name).success && !taken.some((other) => other.name === name);
  const name = [basename(path), relative(folder, path)].map(ggufStem).find(isFree);
  if (name === undefined) throw new Failure(`${path} has a name that is taken, or that no model can have.`);
  return name;
}

/** The first file of each model, the nearest first. Links to folders are not followed, so there is no loop. */
function* ggufsUnder(root: string, skipped: string[]): Generator<string> {
  const folders = [{ path: root, depth: 0 }];
  for (const [visited, { path, depth }] of folders.entries()) {
    if (visited === MAX_FOLDERS) {
      skipped.unshift(`${root} has over ${MAX_FOLDERS} folders, and the rest were not searched; name a nearer one.`);
      return;
    }
    let entries: Dirent[] = [];
    try {
      entries = entriesOf(path);
    } catch (error) {
      if (depth === 0 || !(error instanceof Failure)) throw error;
      skipped.push(error.message);
    }
    const names = (ofFolders: boolean) => entries.flatMap((it) => (it.isDirectory() === ofFolders ? it.name : []));
    for (const name of ggufModelsAmong(names(false))) yield join(path, name);
    if (depth === MAX_DEPTH) continue;
    for (const name of names(true).sort()) folders.push({ path: join(path, name), depth: depth + 1 });
  }
}

function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true }).filter(({ name }) => !name.startsWith("."));
  } catch (error) {
    throw new Failure(`Cannot read the folder ${folder}: ${describeFileError(error)}.`);
  }
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
