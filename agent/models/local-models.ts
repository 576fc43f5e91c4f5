import { closeSync, openSync, readdirSync, readSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { Failure } from "../../schema/failure.ts";
import type { EngineName } from "../../schema/names.ts";
import { describeFileError } from "../config/file-error.ts";
import { ggufModelsAmong, listSome, pickProjector, shardsOf } from "./gguf-names.ts";
import type { ModelFiles } from "./model-files.ts";
import { holdsSafetensorsModel, weightsAmong } from "./safetensors-names.ts";

const GGUF_MAGIC = "GGUF";

/** The models at `path`. In a folder with both formats `engine` chooses, and safetensors wins without one. */
function findLocalModels(path: string, engine?: EngineName): ModelFiles[] {
  if (!reading(path, () => statSync(path)).isDirectory()) {
    if (/\.gguf$/i.test(path) || hasGgufMagic(path)) return [ggufFiles(path)];
    const advice = /\.ya?ml$/i.test(path) ? "a host config goes after --config" : "for safetensors, name the folder";
    throw new Failure(`${path} is not a GGUF file; ${advice}.`);
  }
  // Hidden files are unfinished downloads, or the "._" twins that macOS leaves on other disks.
  const names = reading(path, () => readdirSync(path)).filter((name) => !name.startsWith("."));
  const ggufs = ggufModelsAmong(names);
  if (holdsSafetensorsModel(names) && !(engine === "llama.cpp" && ggufs.length > 0)) {
    const weightFiles = weightsAmong(names, path).map((name) => join(path, name));
    return [{ format: "safetensors", path, weightFiles, weightBytes: totalBytes(weightFiles) }];
  }
  if (ggufs.length > 0) return ggufs.map((name) => ggufFiles(join(path, name)));
  throw new Failure(
    `${path} holds no model; name a folder with .gguf files, or with config.json and .safetensors files.`,
  );
}

export function findLocalModel(path: string, engine?: EngineName): ModelFiles {
  const models = findLocalModels(path, engine);
  if (models[0] && models.length === 1) return models[0];
  const names = listSome(models.map((model) => basename(model.path)));
  throw new Failure(`${path} holds ${models.length} GGUF models; name one of ${names}.`);
}

/** Adds the projector that the config names, or else the one that lies beside the model and belongs to it. */
export function withProjector(files: ModelFiles, wanted: string | false | undefined): ModelFiles {
  if (files.format !== "gguf" || wanted === false) return files;
  const folder = dirname(files.path);
  const name = wanted ?? pickProjector(namesBeside(folder), basename(files.path), "folder");
  if (name === undefined) return files;
  const path = join(folder, name);
  return { ...files, projector: { path, bytes: totalBytes([path]) } };
}

// A file can be readable in a folder that cannot be listed.
function namesBeside(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => !name.startsWith("."));
  } catch {
    return [];
  }
}

function ggufFiles(path: string): ModelFiles {
  const weightFiles = shardsOf(path);
  return { format: "gguf", path: weightFiles[0], weightFiles, weightBytes: totalBytes(weightFiles) };
}

function totalBytes(paths: string[]): number {
  return paths.reduce((sum, path) => sum + reading(path, () => readableSize(path)), 0);
}

function readableSize(path: string): number {
  const stats = statSync(path);
  if (!stats.isFile()) throw new Error("it is not a regular file");
  closeSync(openSync(path, "r"));
  return stats.size;
}

// Other tools keep GGUF files under their hash, with no ending.
function hasGgufMagic(path: string): boolean {
  return reading(path, () => {
    const head = Buffer.alloc(Math.min(GGUF_MAGIC.length, readableSize(path)));
    const file = openSync(path, "r");
    try {
      readSync(file, head);
    } finally {
      closeSync(file);
    }
    return head.toString("latin1") === GGUF_MAGIC;
  });
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new Failure(`Cannot read the model ${path}: ${describeFileError(error)}.`);
  }
}
