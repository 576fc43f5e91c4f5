import { z } from "zod";
import { isObject } from "../../../schema/json.ts";

// Loose objects keep the fields that are not read, so that each can be named as ignored.

const MAX_TOOLS = 1024;
const MAX_ITEMS = 65_536;
const MAX_NAME_CHARS = 256;

const name = z.string().min(1).max(MAX_NAME_CHARS);
const jsonObject = z.custom<Record<string, unknown>>(isObject, "expected an object");

type Typed = z.ZodObject<{ type: z.ZodLiteral<string> }, z.core.$ZodObjectConfig>;

/** OpenAI keeps adding types. One that is not listed is read as `other`, and the conversion decides its fate. */
function byType<const Options extends readonly Typed[]>(options: Options, typeIfAbsent?: (value: object) => string) {
  const known = new Set(options.flatMap((option) => [...option.shape.type.values]));
  const other = z.object({ type: z.literal("other"), actual: z.string() });
  return z.preprocess(
    (value) => {
      if (!isObject(value)) return value;
      const type = value.type ?? typeIfAbsent?.(value);
      if (typeof type === "string" && !known.has(type)) return { type: "other", actual: type };
      return type === value.type ? value : { ...value, type };
    },
    z.discriminatedUnion("type", [other, ...options]),
  );
}

const functionTool = z.looseObject({
  type: z.literal("function"),
  name,
  description: z.string().nullish(),
  parameters: jsonObject.nullish(),
  strict: z.boolean().nullish(),
});
const customTool = z.looseObject({
  type: z.literal("custom"),
  name,
  description: z.string().nullish(),
  format: z.object({ syntax: z.string().nullish(), definition: z.string().nullish() }).nullish(),
});
const namespaceTool = z.looseObject({
  type: z.literal("namespace"),
  name,
  description: z.string().nullish(),
  tools: z.array(byType([functionTool, customTool])).max(MAX_TOOLS),
});
const tools = z.array(byType([functionTool, customTool, namespaceTool])).max(MAX_TOOLS);

const named = z.object({ type: z.literal(["function", "custom"]), name, namespace: name.nullish() });
const mode = z.object({ type: z.literal(["auto", "none", "required"]) });
const allowed = z.object({
  type: z.literal("allowed_tools"),
  mode: z.enum(["auto", "required"]).default("auto"),
  tools: z.array(byType([named, z.object({ type: z.literal("namespace"), name })])).max(MAX_TOOLS),
});
const toolChoice = z.preprocess(
  (value) => (typeof value === "string" ? { type: value } : value),
  byType([mode, named, allowed]),
);

const part = byType([
  z.object({ type: z.literal(["input_text", "output_text", "text"]), text: z.string() }),
  z.object({ type: z.literal("refusal"), refusal: z.string() }),
  z.object({ type: z.literal("input_image"), image_url: z.string().nullish(), detail: z.string().nullish() }),
]);
const content = z.preprocess(
  (value) => (typeof value === "string" ? [{ type: "text", text: value }] : value),
  z.array(part),
);
const texts = z.array(z.object({ text: z.string() })).nullish();
const call = { call_id: z.string(), name, namespace: name.nullish() };

const item = byType(
  [
    z.object({ type: z.literal("message"), role: z.enum(["user", "assistant", "system", "developer"]), content }),
    z.object({ type: z.literal("reasoning"), summary: texts, content: texts, encrypted_content: z.string().nullish() }),
    z.object({ type: z.literal("function_call"), ...call, arguments: z.string() }),
    z.object({ type: z.literal("custom_tool_call"), ...call, input: z.string() }),
    z.object({
      type: z.literal(["function_call_output", "custom_tool_call_output"]),
      call_id: z.string(),
      output: content,
    }),
    z.object({ type: z.literal("additional_tools"), tools }),
  ],
  (value) => ("id" in value && !("role" in value) ? "item_reference" : "message"),
);

const format = z.discriminatedUnion("type", [
  z.object({ type: z.literal(["text", "json_object"]) }),
  z.object({
    type: z.literal("json_schema"),
    name: name.default("response"),
    schema: jsonObject,
    description: z.string().nullish(),
    strict: z.boolean().nullish(),
  }),
]);

export const responsesRequest = z.looseObject({
  model: z.string().nullish(),
  instructions: z.string().nullish(),
  input: z.preprocess(
    (value) => (typeof value === "string" ? [{ role: "user", content: value }] : (value ?? [])),
    z.array(item).max(MAX_ITEMS),
  ),
  tools: tools.nullish(),
  tool_choice: toolChoice.nullish(),
  parallel_tool_calls: z.boolean().nullish(),
  stream: z.boolean().nullish(),
  stream_options: jsonObject.nullish(),
  max_output_tokens: z.int().positive().nullish(),
  temperature: z.number().nullish(),
  top_p: z.number().nullish(),
  reasoning: z.looseObject({ effort: z.string().nullish(), summary: z.string().nullish() }).nullish(),
  text: z.looseObject({ format: format.nullish() }).nullish(),
  include: z.array(z.string()).nullish(),
  metadata: jsonObject.nullish(),
});

export type ResponsesRequest = z.infer<typeof responsesRequest>;
export type Item = z.infer<typeof item>;
export type Part = z.infer<typeof part>;
export type Tool = z.infer<typeof tools>[number];
export type ToolChoice = z.infer<typeof toolChoice>;
