import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { readTextFile } from "../config/read-text-file.ts";

export const WEIGHT_INDEX = "model.safetensors.index.json";

const weightIndex = z.object({ weight_map: z.record(z.string(), z.string()) });

const SETTINGS_OR_TOKENIZER =
  /^([^/]+\.(json|jinja|model|tiktoken)|(merges|vocab)\.txt|tokenizer\.model\.v\d+|bpe\.codes)$/;
const OTHER_INDEX = /\.index\.([^.]+\.)?json$/;
// Sentence-transformers models keep their pooling and projection layers in numbered folders.
const EMBEDDING_LAYER = /^\d+_\w+\/(config\.json|model\.safetensors)$/;

const isWeights = (name: string) => /^[^/]+\.safetensors$/.test(name);

export function holdsSafetensorsModel(names: string[]): boolean {
  return (names.includes("config.json") || names.includes("params.json")) && names.some(isWeights);
}

/** What vLLM reads beside the weights. */
export function supportFilesAmong(names: string[], withCode: boolean): string[] {
  return names.filter(
    (name) =>
      name === WEIGHT_INDEX ||
      (SETTINGS_OR_TOKENIZER.test(name) && !OTHER_INDEX.test(name)) ||
      EMBEDDING_LAYER.test(name) ||
      (withCode && /^[^/]+\.py$/.test(name)),
  );
}

/** One copy of the weights, where `names` may hold several. An index among them must already be in `folder`. */
export function weightsAmong(names: string[], folder: string): string[] {
  const all = names.filter(isWeights).sort();
  const indexed = names.includes(WEIGHT_INDEX) ? readIndex(join(folder, WEIGHT_INDEX)) : [];
  // A quantised copy often keeps the index of the model that it was made from.
  if (indexed.some((name) => all.includes(name))) return indexed;
  return all.includes("model.safetensors") ? ["model.safetensors"] : all;
}

function readIndex(path: string): string[] {
  const text = readTextFile(path);
  try {
    return [...new Set(Object.values(weightIndex.parse(JSON.parse(text)).weight_map))].sort();
  } catch {
    throw new Failure(`${path} is not a valid index of weights; delete it and download the model again.`);
  }
}
