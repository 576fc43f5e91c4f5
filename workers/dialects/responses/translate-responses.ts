import { ApiError } from "../../../schema/api-error.ts";
import { type JsonObject, stringifyExact } from "../../../schema/json.ts";
import { asChunk } from "../../../schema/reply/assembler.ts";
import { brokenReply } from "../../../schema/reply/engine-error.ts";
import { EVENT_STREAM } from "../../../schema/sse.ts";
import type { Stamp, Translation } from "../dialect.ts";
import { convertRequest } from "./convert-request.ts";
import { ResponseStream } from "./response-stream.ts";
import type { ToolNames } from "./tool-names.ts";

export function translateResponses(body: JsonObject, stamp: Stamp): Translation {
  const { fields, tools, ignored } = convertRequest(body);
  if (fields.messages.length === 0) {
    const message = 'The field "input" is required, and must hold a message.';
    throw new ApiError(400, "missing_required_parameter", message, { param: "input" });
  }
  return { route: "/chat/completions", fields, ignored, ...replies(repeatedSettings(body), tools, stamp) };
}

/** Apart, so that its closures do not keep the conversation in memory while the answer streams. */
function replies(
  settings: JsonObject,
  tools: ToolNames,
  stamp: Stamp,
): Omit<Translation, "route" | "fields" | "ignored"> {
  const stream = (): ResponseStream => new ResponseStream(settings, tools, stamp);
  return {
    streamType: EVENT_STREAM,
    stream,
    whole(reply) {
      const chunk = asChunk(reply);
      if (chunk === reply) throw brokenReply("the engine's answer holds no message");
      const response = stream();
      response.chunk(chunk);
      return response.finished();
    },
    errorBody: (error) => stream().failed(error),
  };
}

function repeatedSettings(body: JsonObject): JsonObject {
  const settings = {
    model: body.model ?? "",
    instructions: body.instructions ?? null,
    tools: body.tools ?? [],
    tool_choice: body.tool_choice ?? "auto",
    parallel_tool_calls: body.parallel_tool_calls ?? true,
    max_output_tokens: body.max_output_tokens ?? null,
    temperature: body.temperature ?? null,
    top_p: body.top_p ?? null,
    reasoning: body.reasoning ?? null,
    text: body.text ?? { format: { type: "text" } },
    metadata: body.metadata ?? {},
    previous_response_id: null,
    background: false,
    store: false,
    truncation: "disabled",
  };
  // A schema's 64-bit bound was parsed as a bigint, on which JSON.stringify throws.
  return JSON.parse(stringifyExact(settings));
}
