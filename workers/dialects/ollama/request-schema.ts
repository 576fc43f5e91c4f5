import { z } from "zod";
import { displayName } from "../../../schema/names.ts";

// Objects are loose so that the conversion sees the fields that it does not use, and can name them.

const jsonObject = z.looseObject({});
const images = z.array(z.string()).nullish();
const number = z.number().nullish();

const options = z.looseObject({
  num_predict: z.int().nullish(),
  seed: z.int().nullish(),
  stop: z.union([z.string(), z.array(z.string())], "must be a list of strings").nullish(),
  temperature: number,
  top_k: z.int().nullish(),
  top_p: number,
  min_p: number,
  repeat_penalty: number,
  presence_penalty: number,
  frequency_penalty: number,
});

const generation = z.looseObject({
  model: displayName,
  stream: z.boolean().nullish(),
  options: options.nullish(),
  format: z.union([z.enum(["", "json"]), jsonObject], 'must be "json" or a JSON schema').nullish(),
  think: z
    .union([z.boolean(), z.enum(["low", "medium", "high", "max"])], 'must be a boolean, "low", "medium" or "high"')
    .nullish(),
});

const message = z.looseObject({
  role: z
    .string()
    .toLowerCase()
    .pipe(z.enum(["system", "user", "assistant", "tool"])),
  content: z.string().nullish(),
  thinking: z.string().nullish(),
  images,
  tool_calls: z
    .array(
      z.object({
        id: z.string().nullish(),
        function: z.object({ name: z.string(), arguments: z.union([jsonObject, z.string()]).nullish() }),
      }),
    )
    .nullish(),
  tool_name: z.string().nullish(),
  tool_call_id: z.string().nullish(),
});

export const chatRequest = generation.extend({
  messages: z.array(message).nullish(),
  tools: z.array(z.object({ function: z.looseObject({ name: z.string() }) })).nullish(),
});

export const generateRequest = generation.extend({
  prompt: z.string().nullish(),
  suffix: z.string().nullish(),
  system: z.string().nullish(),
  raw: z.boolean().nullish(),
  images,
  template: z.string().max(0, "a model's template cannot be replaced; send the finished prompt with raw").nullish(),
  context: z.array(z.unknown()).max(0, "tokens cannot carry a conversation; send its messages to /api/chat").nullish(),
});

export const embedRequest = z.looseObject({
  model: displayName,
  input: z.union([z.string(), z.array(z.string())], "must be a string or a list of strings").nullish(),
  dimensions: z.int().min(0).nullish(),
  truncate: z.boolean().nullish(),
});

export const embeddingsRequest = z.looseObject({ model: displayName, prompt: z.string().nullish() });

export type Generation = z.infer<typeof generation>;
export type Message = z.infer<typeof message>;
