import type { JsonObject } from "../../../schema/json.ts";
import { EVENT_STREAM } from "../../../schema/sse.ts";
import { validate } from "../../http/validate.ts";
import { continuation, schemaFormat, withoutAbsent } from "../chat-fields.ts";
import type { Stamp, Translation } from "../dialect.ts";
import { IgnoredFields } from "../ignored-fields.ts";
import { errorBody } from "./convert-error.ts";
import { convertMessages } from "./convert-messages.ts";
import { convertReply } from "./convert-reply.ts";
import { MessageStream } from "./convert-stream.ts";
import { convertTools } from "./convert-tools.ts";
import { messagesRequest, type PromptRequest, promptRequest } from "./request-schema.ts";

/** Engines have three levels in common, and no budget. Anthropic's least budget is 1,024 tokens. */
const MEDIUM_BUDGET_TOKENS = 4096;
const HIGH_BUDGET_TOKENS = 16_384;

export function translateMessages(body: JsonObject, stamp: Stamp): Translation {
  const { max_tokens, stream, stop_sequences, temperature, top_p, top_k, ...prompt } = validate(messagesRequest, body);
  const ignored = new IgnoredFields();
  const sampling = withoutAbsent({ max_tokens, stream, stop: stop_sequences, temperature, top_p, top_k });
  const fields = { ...convertPrompt(prompt, ignored), ...sampling };
  // Only this outlives the call, so that the prompt is not held while the reply streams.
  const asked = { stamp, model: prompt.model, stopSequences: stop_sequences ?? [] };
  return {
    route: "/chat/completions",
    fields,
    ignored: ignored.names,
    capMaxTokens: true,
    streamType: EVENT_STREAM,
    stream: () => new MessageStream(asked),
    whole: (reply) => convertReply(reply, asked),
    errorBody,
  };
}

export function translateCount(body: JsonObject): Pick<Translation, "fields" | "ignored"> {
  const ignored = new IgnoredFields();
  return { fields: convertPrompt(validate(promptRequest, body), ignored), ignored: ignored.names };
}

function convertPrompt(request: PromptRequest, ignored: IgnoredFields): JsonObject {
  const {
    model,
    system,
    messages: turns,
    tools,
    tool_choice,
    thinking,
    output_config,
    output_format,
    ...rest
  } = request;
  const { effort, format, ...restOfOutput } = output_config ?? {};
  ignored.addAll(format ? { ...rest, output_format } : rest);
  ignored.addAll(restOfOutput, "output_config.");
  const messages = convertMessages([{ role: "system", content: system ?? [] }, ...turns], ignored);
  const schema = (format ?? output_format)?.schema;
  return {
    model,
    messages,
    ...(turns.at(-1)?.role === "assistant" && continuation(messages)),
    ...withoutAbsent({
      ...convertTools(tools ?? [], tool_choice, ignored),
      reasoning_effort: effortOf(thinking, effort, ignored),
      response_format: schema && schemaFormat(schema),
    }),
  };
}

/** Undefined leaves it to the model, which is what `adaptive` asks for. */
function effortOf(
  thinking: PromptRequest["thinking"],
  effort: string | null | undefined,
  ignored: IgnoredFields,
): string | undefined {
  const { type, budget_tokens: budget, ...rest } = thinking ?? { type: "adaptive" };
  ignored.addAll(rest, "thinking.");
  if (type !== "enabled" || effort) ignored.addAll({ budget_tokens: budget }, "thinking.");
  if (type === "disabled") {
    ignored.addAll({ effort }, "output_config.");
    return "none";
  }
  if (type !== "enabled" && type !== "adaptive") ignored.add(`thinking.type=${type}`);
  if (effort) return effort === "low" || effort === "medium" ? effort : "high";
  if (type !== "enabled") return undefined;
  const tokens = budget ?? MEDIUM_BUDGET_TOKENS;
  if (tokens < MEDIUM_BUDGET_TOKENS) return "low";
  return tokens < HIGH_BUDGET_TOKENS ? "medium" : "high";
}
