import { existsSync } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { MIB } from "../../schema/units.ts";
import { fallbackKvBytes, type ModelShape } from "./model-shape.ts";

const MAX_FILE_BYTES = 16 * MIB;
const F16_BYTES = 2;

const size = z
  .int()
  .min(1)
  .max(2 ** 31)
  .optional()
  .catch(undefined);
const dimensions = z.object({
  num_hidden_layers: size,
  num_attention_heads: size,
  num_key_value_heads: size,
  hidden_size: size,
  head_dim: size,
  max_position_embeddings: size,
  kv_lora_rank: size,
  qk_rope_head_dim: size,
  layer_types: z.array(z.string()).optional().catch(undefined),
  // GPT-2's names for the same.
  n_layer: size,
  n_head: size,
  n_embd: size,
  n_positions: size,
});
const modelJson = dimensions.extend({
  model_type: z.string().optional().catch(undefined),
  text_config: dimensions.optional().catch(undefined),
});
const templateJson = z.object({
  chat_template: z.union([
    z.string().min(1),
    z.array(z.object({ template: z.string() })).transform((named) => named.map(({ template }) => template).join("\n")),
  ]),
});

/** Files that cannot be read are left for the engine to judge. */
export async function readSafetensorsShape(folder: string): Promise<ModelShape> {
  const config = (await readJson(join(folder, "config.json"), modelJson)) ?? {};
  const text = config.text_config ?? config;
  const bytesPerToken = kvBytesPerToken(text);
  // These have their template in code.
  const builtIn = config.model_type === "gpt_oss" || existsSync(join(folder, "tekken.json"));
  return {
    architecture: config.model_type ?? null,
    trainedContextTokens: text.max_position_embeddings ?? text.n_positions ?? null,
    chatTemplate: (await readChatTemplate(folder)) ?? (builtIn ? "" : null),
    kvBytes: bytesPerToken === null ? fallbackKvBytes : (tokens) => tokens * bytesPerToken,
  };
}

/** Sliding windows are counted in full: what they save goes to more requests at once. */
function kvBytesPerToken(config: z.infer<typeof dimensions>): number | null {
  const attending = config.layer_types?.filter((type) => !/linear|mamba|conv/.test(type)).length;
  const layers = attending || (config.num_hidden_layers ?? config.n_layer);
  const heads = config.num_attention_heads ?? config.n_head;
  const width = config.hidden_size ?? config.n_embd;
  if (!layers || !heads || !width) return null;
  if (config.kv_lora_rank) return layers * (config.kv_lora_rank + (config.qk_rope_head_dim ?? 0)) * F16_BYTES;
  return layers * (config.num_key_value_heads ?? heads) * 2 * (config.head_dim ?? width / heads) * F16_BYTES;
}

async function readChatTemplate(folder: string): Promise<string | undefined> {
  return (
    (await readText(join(folder, "chat_template.jinja"))) ??
    (await readJson(join(folder, "tokenizer_config.json"), templateJson))?.chat_template ??
    (await readJson(join(folder, "chat_template.json"), templateJson))?.chat_template
  );
}

async function readJson<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
  try {
    return schema.parse(JSON.parse((await readText(path)) ?? ""));
  } catch {
    return undefined;
  }
}

async function readText(path: string): Promise<string | undefined> {
  try {
    const stats = await stat(path);
    return stats.isFile() && stats.size <= MAX_FILE_BYTES ? await readFile(path, "utf8") : undefined;
  } catch {
    return undefined;
  }
}
