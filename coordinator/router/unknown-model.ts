import { distance } from "fastest-levenshtein";
import { ApiError } from "../../schema/api-error.ts";

const MAX_NAMED = 5;
const MIN_PART_CHARS = 3;

/** A 404 that names the closest of the `known` models, or else the first few. */
export function unknownModel(model: string, known: readonly string[]): ApiError {
  const close = closeNames(model, known);
  let hint = "No model is being served yet.";
  if (close.length > 0) hint = `Did you mean ${quoted(close, " or ")}?`;
  else if (known.length > MAX_NAMED) hint = `GET /v1/models lists the ${known.length} that there are.`;
  else if (known.length > 0) hint = `The models are: ${quoted(known, ", ")}.`;
  return new ApiError(404, "model_not_found", `The model "${model}" does not exist. ${hint}`, { param: "model" });
}

function closeNames(model: string, known: readonly string[]): string[] {
  const wanted = model.toLowerCase();
  const allowed = Math.max(2, Math.floor(wanted.length / 3));
  return known
    .map((name) => ({ name, gap: gapBetween(wanted, name.toLowerCase(), allowed) }))
    .filter(({ gap }) => gap <= allowed)
    .sort((a, b) => a.gap - b.gap)
    .slice(0, MAX_NAMED)
    .map(({ name }) => name);
}

// People leave out an owner or a tag as often as they mistype.
function gapBetween(wanted: string, name: string, allowed: number): number {
  const typos = Math.min(distance(wanted, name), distance(wanted, name.replace(/^.*\/|:.*$/g, "")));
  const contained =
    Math.min(wanted.length, name.length) >= MIN_PART_CHARS && (name.includes(wanted) || wanted.includes(name));
  return contained ? Math.min(typos, allowed) : typos;
}

function quoted(names: readonly string[], separator: string): string {
  return names.map((name) => `"${name}"`).join(separator);
}
