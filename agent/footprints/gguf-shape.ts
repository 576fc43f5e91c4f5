import { z } from "zod";
import { readGgufHeader } from "../models/gguf-header.ts";
import { fallbackKvBytes, type ModelShape } from "./model-shape.ts";

type Metadata = Record<string, unknown>;

const MAX_LAYERS = 4096;
const F16_BYTES = 2;
const F32_BYTES = 4;
const MICRO_BATCH_TOKENS = 512;
const CELL_PADDING = 256;
/** One layer in this many sees the whole context. llama.cpp has these built in. */
const FULL_LAYER_INTERVALS = new Map(
  Object.entries({ gemma2: 2, "gpt-oss": 2, cohere2: 4, llama4: 4, gemma3n: 5, gemma3: 6 }),
);

const count = z
  .union([z.number(), z.bigint(), z.boolean()])
  .transform(Number)
  .pipe(
    z
      .int()
      .min(0)
      .max(2 ** 31),
  );

/** The first shard holds the metadata for them all. A file that cannot be read is left for the engine to judge. */
export async function readGgufShape(path: string): Promise<ModelShape> {
  try {
    return ggufShape(readGgufHeader(path).metadata);
  } catch {
    return { architecture: null, trainedContextTokens: null, chatTemplate: "", kvBytes: fallbackKvBytes };
  }
}

export function ggufShape(metadata: Metadata): ModelShape {
  const architecture = z.string().safeParse(metadata["general.architecture"]).data ?? null;
  const layout = new Layout(architecture ?? "", metadata);
  return {
    architecture,
    trainedContextTokens: layout.get("context_length") || null,
    chatTemplate: z.string().safeParse(metadata["tokenizer.chat_template"]).data ?? null,
    kvBytes: layout.get("block_count") ? (tokens) => layout.kvBytes(tokens) : fallbackKvBytes,
    ...(layout.get("embedding_length") && { computeBytes: (tokens, batch) => layout.computeBytes(tokens, batch) }),
  };
}

class Layout {
  readonly #architecture: string;
  readonly #fields: Metadata;

  constructor(architecture: string, metadata: Metadata) {
    this.#architecture = architecture;
    this.#fields = metadata;
  }

  /** Some fields hold one value for each layer. */
  get(key: string, layer = 0): number | undefined {
    const value = this.#fields[`${this.#architecture}.${key}`];
    return count.safeParse(Array.isArray(value) ? value[layer] : value).data;
  }

  kvBytes(contextTokens: number): number {
    if (this.get("attention.causal") === 0) return 0;
    const uncached = (this.get("nextn_predict_layers") ?? 0) + (this.get("attention.shared_kv_layers") ?? 0);
    const layers = Math.min((this.get("block_count") ?? 0) - uncached, MAX_LAYERS);
    let bytes = 0;
    for (let layer = 0; layer < layers; layer++) {
      bytes += this.#isRecurrent(layer) ? this.#stateBytes() : this.#attentionBytes(layer, contextTokens);
    }
    return bytes;
  }

  /** One layer's activations for a batch, and its attention mask. Fitted to what llama-server 0.9.0 logs on a CPU. */
  computeBytes(contextTokens: number, batchTokens = MICRO_BATCH_TOKENS): number {
    const expertsWidth = (this.get("expert_used_count") ?? 0) * (this.get("expert_feed_forward_length") ?? 0);
    const innerWidth = Math.max(this.get("feed_forward_length") ?? 0, expertsWidth);
    const activations = 3 * innerWidth + 5 * (this.get("embedding_length") ?? 0);
    return batchTokens * (activations * F32_BYTES + contextTokens * F16_BYTES);
  }

  #kvHeads(layer: number): number {
    return this.get("attention.head_count_kv", layer) ?? this.get("attention.head_count", layer) ?? 0;
  }

  #isRecurrent(layer: number): boolean {
    const interval = this.get("full_attention_interval");
    if (this.get("attention.recurrent_layers", layer) === 1 || this.#kvHeads(layer) === 0) return true;
    return Boolean(interval && (layer + 1) % interval !== 0);
  }

  #stateBytes(): number {
    const [kernel = 0, inner = 0, groups = 0, state = 0] = [
      "conv_kernel",
      "inner_size",
      "group_count",
      "state_size",
    ].map((key) => this.get(`ssm.${key}`));
    return F32_BYTES * (Math.max(0, kernel - 1) * (inner + 2 * groups * state) + state * inner);
  }

  #windowTokens(layer: number): number | undefined {
    const key = "attention.sliding_window_pattern";
    const listed = Array.isArray(this.#fields[`${this.#architecture}.${key}`]);
    const interval = this.get(key) ?? FULL_LAYER_INTERVALS.get(this.#architecture) ?? 1;
    const slides = listed ? this.get(key, layer) === 1 : (layer + 1) % interval !== 0;
    return slides ? this.get("attention.sliding_window") : undefined;
  }

  #attentionBytes(layer: number, contextTokens: number): number {
    const windowTokens = this.#windowTokens(layer);
    const tokens = windowTokens ? Math.min(contextTokens, windowTokens + MICRO_BATCH_TOKENS) : contextTokens;
    const cells = Math.ceil(tokens / CELL_PADDING) * CELL_PADDING;
    if (this.get("attention.key_length_mla")) {
      return cells * ((this.get("attention.kv_lora_rank") ?? 0) + (this.get("rope.dimension_count") ?? 0)) * F16_BYTES;
    }
    const headLength = (this.get("embedding_length") ?? 0) / (this.get("attention.head_count", layer) || 1);
    const length = (key: string) => (windowTokens && this.get(`${key}_swa`)) || this.get(key) || headLength;
    return (
      cells * this.#kvHeads(layer) * (length("attention.key_length") + length("attention.value_length")) * F16_BYTES
    );
  }
}
