import { z } from "zod";
import { displayName } from "../../../schema/names.ts";

// Objects are loose so that the conversion sees the fields that it does not use, and can name them.

const jsonObject = z.looseObject({});

/** Anthropic takes a string wherever it takes a list of blocks. */
function blocks<T extends z.ZodType>(block: T) {
  return z.preprocess((value) => (typeof value === "string" ? [{ type: "text", text: value }] : value), z.array(block));
}

const text = z.looseObject({ type: z.literal("text"), text: z.string() });
const image = z.looseObject({
  type: z.literal("image"),
  source: z.discriminatedUnion("type", [
    z.object({ type: z.literal("base64"), media_type: z.string().regex(/^image\/[\w.+-]+$/), data: z.string() }),
    z.object({ type: z.literal("url"), url: z.string() }),
  ]),
});
const document = z.looseObject({
  type: z.literal("document"),
  title: z.string().nullish(),
  context: z.string().nullish(),
  source: z.discriminatedUnion(
    "type",
    [
      z.object({ type: z.literal("text"), data: z.string() }),
      z.object({ type: z.literal("content"), content: blocks(z.discriminatedUnion("type", [text, image])) }),
    ],
    "a PDF or a stored file cannot be read here; send its text, or its pages as images",
  ),
});
const searchResult = z.looseObject({
  type: z.literal("search_result"),
  title: z.string(),
  source: z.string(),
  content: z.array(text),
});
const toolReference = z.looseObject({ type: z.literal("tool_reference"), tool_name: z.string() });
const shown = z.discriminatedUnion("type", [text, image, document, searchResult, toolReference]);
const toolResult = z.looseObject({
  type: z.literal("tool_result"),
  tool_use_id: z.string(),
  content: blocks(shown).nullish(),
  is_error: z.boolean().nullish(),
});

const toolUse = z.looseObject({ type: z.literal("tool_use"), id: z.string(), name: z.string(), input: jsonObject });
const thought = z.looseObject({ type: z.literal("thinking"), thinking: z.string() });
/** What only Anthropic's own servers can read. A conversation that began there may hold these. */
const foreign = z.looseObject({
  type: z.enum([
    "redacted_thinking",
    "server_tool_use",
    "web_search_tool_result",
    "web_fetch_tool_result",
    "code_execution_tool_result",
    "bash_code_execution_tool_result",
    "text_editor_code_execution_tool_result",
    "tool_search_tool_result",
  ]),
});
const userBlock = z.discriminatedUnion("type", [...shown.options, toolResult]);
const assistantBlock = z.discriminatedUnion("type", [text, thought, toolUse, foreign]);

const turn = z.discriminatedUnion("role", [
  z.looseObject({ role: z.literal("user"), content: blocks(userBlock) }),
  z.looseObject({ role: z.literal("assistant"), content: blocks(assistantBlock) }),
  z.looseObject({ role: z.literal("system"), content: blocks(text) }),
]);

const tool = z.looseObject({
  type: z.string().nullish(),
  name: z.string().optional(),
  description: z.string().nullish(),
  input_schema: jsonObject.optional(),
  strict: z.boolean().nullish(),
});

/** The body of `/v1/messages/count_tokens`. */
export const promptRequest = z.looseObject({
  model: displayName,
  messages: z.array(turn).min(1, "must not be empty"),
  system: blocks(text).nullish(),
  tools: z.array(tool).nullish(),
  tool_choice: z
    .looseObject({
      type: z.enum(["auto", "any", "tool", "none"]),
      name: z.string().optional(),
      disable_parallel_tool_use: z.boolean().nullish(),
    })
    .nullish(),
  thinking: z.looseObject({ type: z.string(), budget_tokens: z.int().min(0).nullish() }).nullish(),
  output_config: z
    .looseObject({
      effort: z.enum(["low", "medium", "high", "xhigh", "max"]).nullish(),
      format: z.object({ type: z.literal("json_schema"), schema: jsonObject }).nullish(),
    })
    .nullish(),
  /** The earlier name of `output_config.format`. */
  output_format: z.object({ type: z.literal("json_schema"), schema: jsonObject }).nullish(),
});

export const messagesRequest = promptRequest.extend({
  max_tokens: z.int().min(1),
  stream: z.boolean().nullish(),
  stop_sequences: z.array(z.string()).nullish(),
  temperature: z.number().nullish(),
  top_p: z.number().nullish(),
  top_k: z.int().nullish(),
});

export type PromptRequest = z.infer<typeof promptRequest>;
export type Turn = z.infer<typeof turn>;
export type ShownBlock = z.infer<typeof shown>;
export type UserBlock = z.infer<typeof userBlock>;
export type AssistantBlock = z.infer<typeof assistantBlock>;
