import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { MIB } from "../../schema/units.ts";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { ggufShape, readGgufShape } from "./gguf-shape.ts";
import { readSafetensorsShape } from "./safetensors-shape.ts";

describe("the KV cache of a GGUF model at 8192 tokens", () => {
  const base = { block_count: 32, embedding_length: 4096, "attention.head_count": 32, "attention.head_count_kv": 8 };
  const state = { "ssm.conv_kernel": 1, "ssm.inner_size": 2048, "ssm.state_size": 128 };

  test.each([
    ["grouped heads", "llama", {}, 1024],
    ["heads of a stated length", "llama", { "attention.key_length": 256, "attention.value_length": 256n }, 2048],
    ["heads for each layer", "x", { block_count: 3, "attention.head_count_kv": [8, 0, 4] }, 48],
    ["a built-in sliding window", "gemma3", { block_count: 6, "attention.sliding_window": 512 }, 32 + 5 * 4],
    [
      "a listed sliding window",
      "x",
      { block_count: 2, "attention.sliding_window": 512, "attention.sliding_window_pattern": [true, false] },
      32 + 4,
    ],
    [
      "latent attention",
      "deepseek2",
      { "attention.key_length_mla": 192, "attention.kv_lora_rank": 512, "rope.dimension_count": 64 },
      288,
    ],
    ["recurrent layers", "qwen35", { full_attention_interval: 4, ...state }, 8 * 32 + 24],
    ["an encoder", "bert", { "attention.causal": false }, 0],
  ])("with %s", (_, architecture, fields, mib) => {
    const metadata = Object.entries({ ...base, ...fields }).map(([key, value]) => [`${architecture}.${key}`, value]);
    const shape = ggufShape({ "general.architecture": architecture, ...Object.fromEntries(metadata) });
    expect(shape.kvBytes(8192) / MIB).toBe(mib);
  });
});

test("a GGUF file that cannot be read gets a cautious shape, and keeps its own template", async () => {
  const shape = await readGgufShape(join(scratchFolder({ "m.gguf": "GGUF and no more" }), "m.gguf"));
  expect([shape.chatTemplate, shape.kvBytes(8192) / MIB]).toEqual(["", 1024]);
});

describe("a safetensors folder", () => {
  const read = (config: object, files = {}) =>
    readSafetensorsShape(scratchFolder({ "config.json": JSON.stringify(config), ...files }));

  test("is read by GPT-2's names too", async () => {
    const shape = await read({ model_type: "gpt2", n_layer: 6, n_head: 12, n_embd: 768, n_positions: 1024 });
    expect(shape).toMatchObject({ architecture: "gpt2", trainedContextTokens: 1024, chatTemplate: null });
    expect(shape.kvBytes(1024) / MIB).toBe(18);
  });

  test("is sized by its text model, and only by layers that attend", async () => {
    const layer_types = ["linear_attention", "full_attention"];
    const text_config = { layer_types, hidden_size: 64, num_attention_heads: 4, num_key_value_heads: 2, head_dim: 128 };
    expect((await read({ text_config })).kvBytes(1)).toBe(1024);
  });

  test.each([
    ["chat_template.jinja", "T"],
    ["chat_template.json", '{"chat_template":"T"}'],
    ["tokenizer_config.json", '{"chat_template":[{"name":"default","template":"T"}]}'],
  ])("may keep its template in %s", async (name, text) => {
    expect((await read({ hidden_size: "odd" }, { [name]: text })).chatTemplate).toBe("T");
  });
});
