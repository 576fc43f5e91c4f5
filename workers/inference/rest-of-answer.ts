import type { Unfinished } from "../../coordinator/index.ts";
import { isObject, type JsonObject } from "../../schema/json.ts";
import { type Begun, MAX_OVERLAP_CHARS } from "../../schema/tunnel/messages.ts";

/** Each of these is counted or matched from the start of an answer, which an engine that goes on would not know of. */
const BINDING_FIELDS = [
  ...["grammar", "json_schema", "structured_outputs", "guided_json", "guided_regex", "guided_choice", "guided_grammar"],
  ...["echo", "suffix", "use_beam_search", "min_tokens", "audio", "functions"],
  ...["continue_final_message", "truncate_prompt_tokens"],
];
const LIMIT_FIELDS = ["max_tokens", "max_completion_tokens", "n_predict"];

/** Whether a request streams one choice of free text. Whether the answer is text shows only as it comes. */
export function isContinuable(fields: JsonObject): boolean {
  const { stream, messages, prompt, n, best_of, response_format: format, tool_choice: choice } = fields;
  if (stream !== true || (n ?? 1) !== 1 || (best_of ?? 1) !== 1 || fields.add_generation_prompt === false) return false;
  if (isObject(format) && format.type !== "text") return false;
  if ((choice && choice !== "auto" && choice !== "none") || BINDING_FIELDS.some((name) => fields[name])) return false;
  // Some engines go on from a client's own last assistant message, and some start a new one after it.
  const last: unknown = Array.isArray(messages) ? messages.at(-1) : null;
  return isObject(last) ? last.role !== "assistant" : typeof prompt === "string";
}

/** The request for what is left of an answer. Null if nothing is left, or it cannot be asked for. */
export function restOf(
  fields: JsonObject,
  { completion, tokens, text }: Unfinished,
): { fields: JsonObject; begun: Begun } | null {
  // Most tokens start with their space, so an engine derails after one that stands alone.
  const start = text.trimEnd();
  const overlap = text.slice(start.length);
  if (!isContinuable(fields) || overlap.length > MAX_OVERLAP_CHARS) return null;
  const rest = { ...fields };
  for (const name of LIMIT_FIELDS) {
    const limit = fields[name];
    if (typeof limit !== "number" || limit <= 0) continue;
    if (limit <= tokens) return null;
    rest[name] = limit - tokens;
  }
  if (!Array.isArray(fields.messages)) rest.prompt = fields.prompt + start;
  else if (start !== "") {
    const messages = [...fields.messages, { role: "assistant", content: start }];
    Object.assign(rest, { messages, continue_final_message: true, add_generation_prompt: false });
  }
  return { fields: rest, begun: { completion, tokens, overlap } };
}
