import type { JsonObject } from "../../../schema/json.ts";
import type { Stamp } from "../dialect.ts";
import {
  callsOf,
  choiceOf,
  countOf,
  finishOf,
  objectOf,
  reasoningOf,
  saidIn,
  stringOf,
  textOf,
} from "../read-choice.ts";
import { argumentsObject, type ToolCall, ToolCalls } from "../tool-calls.ts";

/** Clients send back only the thinking that has a signature. Nothing checks it. */
export const SIGNATURE = "unsigned";

/** What a reply needs of its request. */
export interface Asked {
  stamp: Stamp;
  model: string;
  stopSequences: readonly string[];
}

export function convertReply(reply: JsonObject, asked: Asked): JsonObject {
  const choice = choiceOf(reply);
  const said = saidIn(choice);
  const [thinking, text, calls] = [reasoningOf(said), textOf(said), ToolCalls.of(callsOf(said))];
  const content = [
    ...(thinking ? [{ type: "thinking", thinking, signature: SIGNATURE }] : []),
    ...(text ? [{ type: "text", text }] : []),
    ...calls.map((call) => toolUseBlock(call, argumentsObject(call.arguments), asked.stamp)),
  ];
  return {
    ...emptyMessage(reply, asked),
    content,
    ...stopOf(choice, calls.length > 0, asked),
    usage: usageOf(reply.usage),
  };
}

export function emptyMessage(reply: JsonObject, { stamp, model }: Asked): JsonObject {
  return {
    id: `msg_${stamp.id}`,
    type: "message",
    role: "assistant",
    model: stringOf(reply.model) || model,
    content: [],
    stop_reason: null,
    stop_sequence: null,
    stop_details: null,
    usage: usageOf(null),
  };
}

export function toolUseBlock({ id, name, position }: ToolCall, input: JsonObject, stamp: Stamp): JsonObject {
  return { type: "tool_use", id: id || `toolu_${stamp.id}_${position}`, name, input, caller: { type: "direct" } };
}

export function stopOf(choice: JsonObject | null, calledTools: boolean, { stopSequences }: Asked): JsonObject {
  const stop = (stop_reason: string, stop_sequence: string | null = null): JsonObject => ({
    stop_reason,
    stop_sequence,
    stop_details: null,
  });
  const finish = finishOf(choice);
  if (finish === "length") return stop("max_tokens");
  if (finish === "content_filter") return stop("refusal");
  // vLLM ends a call that was asked for by name with `stop`.
  if (calledTools) return stop("tool_use");
  // vLLM's and SGLang's names for it. Other engines do not tell a stop sequence from the end of a turn.
  const matched = stringOf(choice?.stop_reason ?? choice?.matched_stop);
  return matched && stopSequences.includes(matched) ? stop("stop_sequence", matched) : stop("end_turn");
}

/** OpenAI's prompt tokens include the cached ones. Anthropic's clients add the two up. */
export function usageOf(usage: unknown): JsonObject {
  const { prompt_tokens, completion_tokens, prompt_tokens_details } = objectOf(usage);
  const prompt = countOf(prompt_tokens);
  const cached = Math.min(prompt, countOf(objectOf(prompt_tokens_details).cached_tokens));
  return {
    input_tokens: prompt - cached,
    cache_creation_input_tokens: 0,
    cache_read_input_tokens: cached,
    output_tokens: countOf(completion_tokens),
  };
}
