import type { JsonObject } from "../../../schema/json.ts";
import type { Stamp, WireError } from "../dialect.ts";
import { callsOf, choiceOf, countOf, finishOf, objectOf, reasoningOf, saidIn, textOf } from "../read-choice.ts";
import { argumentsObject, type ToolCall, ToolCalls } from "../tool-calls.ts";

export const NS_PER_MS = 1e6;

/** What a reply needs of its request. */
export interface Asked {
  route: "chat" | "generate";
  /** As the client wrote it. */
  model: string;
  stamp: Stamp;
}

/** What an engine tells only at the end. */
export interface Ending {
  choice: JsonObject | null;
  usage: unknown;
  /** llama-server's own. */
  timings: unknown;
  /** Null for an unstreamed reply. */
  firstChunkMs: number | null;
}

export function errorBody({ message }: WireError): JsonObject {
  return { error: message };
}

export function convertReply(reply: JsonObject, asked: Asked): JsonObject {
  const choice = choiceOf(reply);
  const said = saidIn(choice);
  return {
    ...piece(asked, textOf(said), reasoningOf(said), ToolCalls.of(callsOf(said))),
    ...closing(asked, { choice, usage: reply.usage, timings: reply.timings, firstChunkMs: null }),
  };
}

export function loadReply(asked: Asked, reason: "load" | "unload"): JsonObject {
  return { ...piece(asked, "", "", []), done: true, done_reason: reason };
}

export function piece({ route, model, stamp }: Asked, text: string, thinking: string, calls: ToolCall[]): JsonObject {
  const head = { model, created_at: new Date(stamp.now()).toISOString() };
  const thought = thinking ? { thinking } : {};
  if (route === "generate") return { ...head, response: text, ...thought, done: false };
  const tool_calls = calls.map(({ id, name, position, arguments: given }) => ({
    id: id || `call_${stamp.id}_${position}`,
    function: { index: position, name, arguments: argumentsObject(given) },
  }));
  const message = { role: "assistant", content: text, ...thought, ...(calls.length > 0 && { tool_calls }) };
  return { ...head, message, done: false };
}

export function closing({ route, stamp }: Asked, ending: Ending): JsonObject {
  const finish = finishOf(ending.choice);
  const usage = objectOf(ending.usage);
  return {
    done: true,
    // Ollama has no reason of its own for a tool call.
    done_reason: finish === "length" || finish === "content_filter" ? finish : "stop",
    ...(route === "generate" && { context: [] }),
    prompt_eval_count: countOf(usage.prompt_tokens),
    eval_count: countOf(usage.completion_tokens),
    ...durations(stamp, ending),
  };
}

/** Clients divide by the prompt's and the answer's, so neither is ever 0. */
function durations(stamp: Stamp, { timings, firstChunkMs }: Ending): JsonObject {
  const { prompt_ms, predicted_ms } = objectOf(timings);
  const totalMs = stamp.now() - stamp.arrivedMs;
  const waitedMs = (firstChunkMs ?? stamp.arrivedMs) - stamp.arrivedMs;
  const promptMs = countOf(prompt_ms ?? waitedMs) || 1;
  const evalMs = countOf(predicted_ms ?? totalMs - waitedMs) || 1;
  const loadMs = Math.max(0, totalMs - promptMs - evalMs);
  return {
    total_duration: (loadMs + promptMs + evalMs) * NS_PER_MS,
    load_duration: loadMs * NS_PER_MS,
    prompt_eval_duration: promptMs * NS_PER_MS,
    eval_duration: evalMs * NS_PER_MS,
  };
}
