import { foldSystemMessages } from "../../../schema/fold-system-messages.ts";
import type { JsonObject } from "../../../schema/json.ts";
import { validate } from "../../http/validate.ts";
import { IgnoredFields } from "../ignored-fields.ts";
import { convertInput } from "./convert-input.ts";
import { convertToolChoice } from "./convert-tool-choice.ts";
import { convertTools } from "./convert-tools.ts";
import { SEND_HISTORY, unsupported } from "./refusals.ts";
import { type ResponsesRequest, responsesRequest } from "./request-schema.ts";
import type { ToolNames } from "./tool-names.ts";

/** Each needs something stored, with what to do in its place. */
const REFUSED = {
  previous_response_id: SEND_HISTORY,
  conversation: SEND_HISTORY,
  background: "Leave it out, and stream a long answer.",
  prompt: 'Send its text in "instructions".',
};

/** Settings that ask for what happens anyway. */
const AS_IT_IS = new Map<string, unknown>([
  ["store", false],
  ["background", false],
  ["truncation", "disabled"],
  ["service_tier", "auto"],
  ["top_logprobs", 0],
]);

export interface ConvertedRequest {
  /** A chat request, whose `messages` may be empty. A field that is undefined is absent. */
  fields: JsonObject & { messages: JsonObject[] };
  tools: ToolNames;
  ignored: string[];
}

export function convertRequest(body: JsonObject): ConvertedRequest {
  for (const [field, remedy] of Object.entries(REFUSED)) {
    if (body[field]) throw unsupported(field, `Laneway stores nothing, so "${field}" is not supported. ${remedy}`);
  }
  const request = validate(responsesRequest, body);
  const { input, instructions } = request;
  const ignored = ignoredSettings(request);
  const added = input.flatMap((item) => (item.type === "additional_tools" ? item.tools : []));
  const offered = convertTools([...(request.tools ?? []), ...added], ignored);
  const toolFields = convertToolChoice(request.tool_choice, offered);
  const system = instructions ? [{ role: "system", content: instructions }] : [];
  const fields = {
    model: request.model ?? undefined,
    messages: foldSystemMessages([...system, ...convertInput(input, offered, ignored)]),
    stream: request.stream ?? undefined,
    max_tokens: request.max_output_tokens ?? undefined,
    temperature: request.temperature ?? undefined,
    top_p: request.top_p ?? undefined,
    reasoning_effort: request.reasoning?.effort ?? undefined,
    response_format: responseFormat(request),
    ...toolFields,
    parallel_tool_calls: toolFields.tools ? (request.parallel_tool_calls ?? undefined) : undefined,
  };
  return { fields, tools: offered, ignored: ignored.names };
}

function responseFormat({ text }: ResponsesRequest): JsonObject | undefined {
  const format = text?.format;
  if (format?.type !== "json_schema") return format?.type === "json_object" ? format : undefined;
  const { type, name, schema, description, strict } = format;
  return { type, json_schema: { name, schema, description: description ?? undefined, strict: strict ?? undefined } };
}

function ignoredSettings(request: ResponsesRequest): IgnoredFields {
  const ignored = new IgnoredFields();
  for (const [key, value] of Object.entries(request)) {
    if (value === null || value === undefined || Object.hasOwn(responsesRequest.shape, key)) continue;
    if (AS_IT_IS.get(key) !== value) ignored.add(key);
  }
  const { effort: _effort, summary, ...reasoning } = request.reasoning ?? {};
  const { format: _format, ...text } = request.text ?? {};
  const { include_usage: _usage, ...streamOptions } = request.stream_options ?? {};
  ignored.addAll(reasoning, "reasoning.");
  // The summary is always the whole of the reasoning.
  if (summary && summary !== "auto") ignored.add("reasoning.summary");
  ignored.addAll(text, "text.");
  ignored.addAll(streamOptions, "stream_options.");
  for (const each of request.include ?? []) if (each !== "reasoning.encrypted_content") ignored.add(`include:${each}`);
  return ignored;
}
