import type { JsonObject } from "../../../schema/json.ts";
import { schemaFormat, withoutAbsent } from "../chat-fields.ts";
import type { IgnoredFields } from "../ignored-fields.ts";
import type { Generation } from "./request-schema.ts";

export function convertOptions(options: Generation["options"], ignored: IgnoredFields): JsonObject {
  const { num_predict, seed, stop, repeat_penalty, ...others } = options ?? {};
  const { temperature, top_k, top_p, min_p, presence_penalty, frequency_penalty, ...rest } = others;
  ignored.addAll(rest, "options.");
  return withoutAbsent({
    ...{ temperature, top_k, top_p, min_p, presence_penalty, frequency_penalty, stop },
    // Below these, Ollama's values mean no limit and any seed.
    max_tokens: (num_predict ?? 0) >= 1 ? num_predict : null,
    seed: (seed ?? 0) >= 0 ? seed : null,
    // llama-server's name and vLLM's. Each passes over the other's.
    repeat_penalty,
    repetition_penalty: repeat_penalty,
  });
}

export function convertFormat(format: Generation["format"]): JsonObject {
  if (!format) return {};
  return { response_format: format === "json" ? { type: "json_object" } : schemaFormat(format) };
}

export function convertThink(think: Generation["think"]): JsonObject {
  if (typeof think === "boolean") return { reasoning_effort: think ? "medium" : "none" };
  return think ? { reasoning_effort: think === "max" ? "high" : think } : {};
}
