import { isObject, type JsonObject } from "../json.ts";
import type { EngineRoute } from "../tunnel/messages.ts";

/** How a client wants its reply. */
export interface ReplyShape {
  stream: boolean;
  wantsUsage: boolean;
  /** A call of a named tool is to end with `tool_calls` as any other does, where some engines say `stop`. */
  namesTool?: boolean;
}

/** Whether its reply can come as the chunks of a completion. */
export function canStream(route: EngineRoute): boolean {
  return route === "/chat/completions" || route === "/completions";
}

export function replyShape(route: EngineRoute, { stream, stream_options: options }: JsonObject): ReplyShape {
  return {
    stream: stream === true && canStream(route),
    wantsUsage: isObject(options) && options.include_usage === true,
  };
}

/** The fields that ask for a stream whose tokens can be counted, whether or not the client wants the count. */
export function streamFields({ stream_options: options }: JsonObject): JsonObject {
  return { stream: true, stream_options: { ...(isObject(options) ? options : {}), include_usage: true } };
}
