import { isObject, type JsonObject } from "../../../schema/json.ts";
import { pastArguments } from "./convert-input.ts";
import { type ConvertedRequest, convertRequest } from "./convert-request.ts";
import type { ToolNames } from "./tool-names.ts";

/** What is converted beside `messages`. */
const TOOL_FIELDS = ["tools", "tool_choice", "parallel_tool_calls"];
/** What the chat route does not know, or knows in another shape. Any other field passes through, as it always does. */
const RESPONSES_FIELDS = [
  ...TOOL_FIELDS,
  ...["input", "instructions", "max_output_tokens", "reasoning", "text", "include", "truncation", "store"],
  ...["previous_response_id", "conversation", "background", "prompt", "prompt_cache_retention", "max_tool_calls"],
];

export interface CursorRequest extends Omit<ConvertedRequest, "fields"> {
  fields: JsonObject;
}

/** Cursor posts Responses bodies, and chat bodies with flat tools, to the chat route. Null for any other body. */
export function cursorRequest(body: JsonObject): CursorRequest | null {
  const { messages, input, tools } = body;
  const hasInput = messages === undefined && input !== undefined;
  if (!hasInput && !(Array.isArray(tools) && tools.some(isFlat))) return null;

  const passed = { ...body };
  const taken: JsonObject = {};
  for (const field of hasInput ? RESPONSES_FIELDS : TOOL_FIELDS) {
    taken[field] = body[field];
    passed[field] = undefined;
  }
  taken.tools = Array.isArray(tools) ? tools.map(flattened) : tools;
  taken.tool_choice = flattened(body.tool_choice);
  const converted = convertRequest(taken);
  const fields = {
    ...passed,
    ...Object.fromEntries(Object.entries(converted.fields).filter(([, value]) => value !== undefined)),
  };
  if (!hasInput)
    fields.messages = Array.isArray(messages) ? messages.map((each) => rewrapped(each, converted.tools)) : messages;
  return { ...converted, fields };
}

function isFlat(tool: unknown): boolean {
  return (
    isObject(tool) &&
    tool.name !== undefined &&
    (tool.type === "custom" || (tool.type === "function" && !tool.function))
  );
}

/** Chat nests a tool's fields under the name of its type. */
function flattened(tool: unknown): unknown {
  if (!isObject(tool)) return tool;
  const nested = tool[String(tool.type)];
  if (!isObject(nested)) return tool;
  return { ...nested, type: tool.type, format: isObject(nested.format) ? nested.format.grammar : undefined };
}

/** Cursor replays a custom tool's call as it was given it: a function whose arguments are the bare text. */
function rewrapped(message: unknown, tools: ToolNames): unknown {
  if (!isObject(message) || !Array.isArray(message.tool_calls)) return message;
  const calls = message.tool_calls.map((call: unknown) => {
    if (!isObject(call) || !isObject(call.function)) return call;
    const { name, arguments: sent } = call.function;
    if (typeof name !== "string" || typeof sent !== "string") return call;
    return { ...call, function: { name, arguments: pastArguments(name, sent, tools) } };
  });
  return { ...message, tool_calls: calls };
}
