import { ApiError } from "../../../schema/api-error.ts";
import type { JsonObject } from "../../../schema/json.ts";
import { validate } from "../../http/validate.ts";
import { continuation, withoutAbsent } from "../chat-fields.ts";
import type { Stamp, Translation } from "../dialect.ts";
import { IgnoredFields } from "../ignored-fields.ts";
import { stringOf } from "../read-choice.ts";
import { convertMessages } from "./convert-messages.ts";
import { convertFormat, convertOptions, convertThink } from "./convert-options.ts";
import { type Asked, convertReply, errorBody, loadReply } from "./convert-reply.ts";
import { LineStream } from "./convert-stream.ts";
import { chatRequest, type Generation, generateRequest, type Message } from "./request-schema.ts";

/** Without a limit, a text completion stops after 16 tokens on vLLM and OpenAI. */
const DEFAULT_RAW_TOKENS = 2048;
const ZERO_DURATION = /^0+(\.0+)?(ns|us|ms|s|m|h)?$/;

export interface OllamaTranslation extends Translation {
  /** The answer, if it needs no engine. */
  answer?: JsonObject;
}

export function translateChat(body: JsonObject, stamp: Stamp): OllamaTranslation {
  const { messages, tools, ...request } = validate(chatRequest, body);
  const asked: Asked = { route: "chat", model: request.model, stamp };
  if (!messages?.length) return loading(request, asked, "/chat/completions");
  const ignored = new IgnoredFields();
  const converted = convertMessages(messages, ignored);
  const fields = {
    messages: converted,
    ...continuation(converted),
    ...withoutAbsent({ tools: tools?.map((tool) => ({ type: "function", function: withoutAbsent(tool.function) })) }),
    ...sharedFields(request, ignored),
  };
  return translation("/chat/completions", fields, ignored, asked);
}

export function translateGenerate(body: JsonObject, stamp: Stamp): OllamaTranslation {
  const { prompt, suffix, system, raw, images, template: _, context, ...request } = validate(generateRequest, body);
  const asked: Asked = { route: "generate", model: request.model, stamp };
  if (!prompt && !suffix && !images?.length) return loading(request, asked, raw ? "/completions" : "/chat/completions");
  const ignored = new IgnoredFields();
  // A client that echoes our empty `context` believes that it is carrying on a conversation.
  ignored.addAll({ context: context && "empty" });
  if (!raw && !suffix) {
    const turns: Message[] = [{ role: "user", content: prompt, images }];
    const messages = convertMessages(system ? [{ role: "system", content: system }, ...turns] : turns, ignored);
    return translation("/chat/completions", { messages, ...sharedFields(request, ignored) }, ignored, asked);
  }
  if (images?.length) {
    const message = 'Images need the model\'s template, so they cannot go with "raw" or "suffix".';
    throw new ApiError(400, "unsupported_value", message, { param: "images" });
  }
  ignored.addAll({ system: system || null, think: request.think || null });
  const { format } = request;
  const fields = {
    prompt: prompt ?? "",
    ...(suffix && { suffix }),
    // llama-server reads `response_format` only in a chat.
    ...(format && { json_schema: format === "json" ? { type: "object" } : format }),
    max_tokens: DEFAULT_RAW_TOKENS,
    ...sharedFields({ ...request, think: null }, ignored),
  };
  return translation("/completions", fields, ignored, asked);
}

function sharedFields(request: Generation, ignored: IgnoredFields): JsonObject {
  const { model, stream, options, format, think, ...rest } = request;
  ignored.addAll(rest);
  const converted = { ...convertOptions(options, ignored), ...convertFormat(format), ...convertThink(think) };
  return { model, stream: stream ?? true, ...converted };
}

/** A request for one token loads the model, under the same queue, limits and log as any other. */
function loading(request: Generation, asked: Asked, route: Translation["route"]): OllamaTranslation {
  const { model, stream: _, ...rest } = request;
  const ignored = new IgnoredFields();
  ignored.addAll(rest);
  const unloads = rest.keep_alive === 0 || ZERO_DURATION.test(stringOf(rest.keep_alive));
  const prompt = route === "/completions" ? { prompt: "Hi" } : { messages: [{ role: "user", content: "Hi" }] };
  return {
    ...translation(route, { model, ...prompt, max_tokens: 1 }, ignored, asked),
    whole: () => loadReply(asked, "load"),
    // One client cannot unload what others share, but its asking must not load the model either.
    ...(unloads && { answer: loadReply(asked, "unload") }),
  };
}

function translation(
  route: Translation["route"],
  fields: JsonObject,
  ignored: IgnoredFields,
  asked: Asked,
): Translation {
  return {
    route,
    fields,
    ignored: ignored.names,
    // Ollama never refuses a `num_predict` for its size.
    capMaxTokens: true,
    streamType: "application/x-ndjson",
    stream: () => new LineStream(asked),
    whole: (reply) => convertReply(reply, asked),
    errorBody,
  };
}
