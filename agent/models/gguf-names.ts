import { basename, dirname, join } from "node:path";
import { Failure } from "../../schema/failure.ts";

const MAX_SHARDS = 1000;
const MAX_NAMES_SHOWN = 12;
const DEFAULT_QUANT = "Q4_K_M";

/** Half precision first: a projector is small, and suffers more than a model from being quantised. */
const PROJECTOR_TYPES = ["F16", "BF16", "F32", "Q8_0"];

const QUANT = /(?:UD-)?(?:[IT]?Q\d\w*|B?FP?\d\d|MXFP4\w*)$/i;
const PROJECTOR = /mmproj[^/]*\.gguf$/i;
const SHARD = /-\d{5}-of-(\d{5})(\.gguf)$/i;
// Vision projectors and importance matrices are GGUF files too, but cannot be served alone.
const COMPANION = /mmproj[^/]*$|(^|\/)imatrix[^/]*$|\.imatrix\.gguf$/i;

/** A file's name without `.gguf` and any shard number. */
export function ggufStem(name: string): string {
  return name.replace(SHARD, "$2").replace(/\.gguf$/i, "");
}

/** Every file of the model that `name` is part of, in order. */
export function shardsOf(name: string): [string, ...string[]] {
  const count = Number(SHARD.exec(name)?.[1] ?? 1);
  if (count > MAX_SHARDS) throw new Failure(`${name} claims ${count} parts; at most ${MAX_SHARDS} are supported.`);
  const shard = (number: number) => name.replace(SHARD, `-${String(number).padStart(5, "0")}-of-$1$2`);
  return [shard(1), ...Array.from({ length: count - 1 }, (_, index) => shard(index + 2))];
}

/** The first file of each GGUF model among `names`. */
export function ggufModelsAmong(names: string[]): string[] {
  const models = names.filter((name) => /\.gguf$/i.test(name) && !COMPANION.test(name));
  return [...new Set(models.map((name) => name.replace(SHARD, "-00001-of-$1$2")))].sort();
}

/** Chooses among `models` by quantisation, or by a file's whole name. */
export function pickQuant(models: string[], quant: string | undefined): string | undefined {
  if (quant === undefined && models.length === 1) return models[0];
  const wanted = ggufStem(quant ?? DEFAULT_QUANT).replaceAll(".", "\\.");
  // An underscore may come before the name but not after it: Q4_K must not match Q4_K_M.
  const pattern = new RegExp(`(^|[-._/])${wanted}($|[-./])`, "i");
  const matches = models.filter((name) => pattern.test(ggufStem(name)));
  // Variants add to the plain build's name.
  return matches.sort((a, b) => ggufStem(a).length - ggufStem(b).length)[0];
}

/**
 * The vision projector among `names` that goes with `model`. The wrong one fails the load, so it must be named after
 * the model, or lie with no other model. In a `repository` such a lone one may have any name.
 */
export function pickProjector(names: string[], model: string, among: "folder" | "repository"): string | undefined {
  const family = familyOf(model);
  const alone = ggufModelsAmong(names).every((other) => familyOf(other) === family);
  const projectors = names.filter((name) => PROJECTOR.test(name)).sort();
  const named = projectors.filter((name) => familyOf(name) === family);
  const unnamed = projectors.filter((name) => alone && (among === "repository" || familyOf(name) === ""));
  const fitting = named.length > 0 ? named : unnamed;
  const near = fitting.filter((name) => dirname(name) === dirname(model));
  const choices = near.length > 0 ? near : fitting;
  return PROJECTOR_TYPES.map((type) => pickQuant(choices, type)).find(Boolean) ?? choices[0];
}

/** The projector that a config names, beside the model or at the top of its repository. */
export function namedProjector(names: string[], model: string, name: string): string {
  return names.find((each) => each === join(dirname(model), name)) ?? name;
}

/** What the quantisations of one model, and its projectors, have in common. */
function familyOf(name: string): string {
  const stem = ggufStem(basename(name)).replace(/[-._]?mmproj/i, "");
  return stem
    .replace(QUANT, "")
    .replace(/ggml|model|[^a-z\d]/gi, "")
    .toLowerCase();
}

export function listQuants(models: string[]): string {
  const quants = models.map(ggufStem).map((stem) => QUANT.exec(stem)?.[0] ?? stem);
  return listSome([...new Set(quants)]);
}

export function listSome(names: string[]): string {
  const hidden = names.length - MAX_NAMES_SHOWN;
  return names.slice(0, MAX_NAMES_SHOWN).join(", ") + (hidden > 0 ? ` and ${hidden} more` : "");
}
