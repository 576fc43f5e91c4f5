import type { JsonObject } from "../../../schema/json.ts";
import { countOf, objectOf } from "../read-choice.ts";

/** Codex refuses a usage that lacks any of these counts. */
export function mapUsage(usage: JsonObject): JsonObject {
  const input = countOf(usage.prompt_tokens);
  const output = countOf(usage.completion_tokens);
  return {
    input_tokens: input,
    input_tokens_details: { cached_tokens: countOf(objectOf(usage.prompt_tokens_details).cached_tokens) },
    output_tokens: output,
    output_tokens_details: { reasoning_tokens: countOf(objectOf(usage.completion_tokens_details).reasoning_tokens) },
    total_tokens: input + output,
  };
}
