import type { ModelShape } from "../footprints/model-shape.ts";

export interface Parsers {
  tools?: string;
  reasoning?: string;
}

/** The first row whose architecture and template both match. A wrong parser fails silently, so none is guessed. */
const FAMILIES: [architecture: RegExp, template: RegExp, Parsers][] = [
  [/^qwen3/, /<function=/, { tools: "qwen3_coder", reasoning: "qwen3" }],
  [/^qwen3/, /<tool_call>/, { tools: "hermes", reasoning: "qwen3" }],
  [/^qwen2/, /<tool_call>/, { tools: "hermes" }],
  [/^llama4/, /tools/, { tools: "llama4_pythonic" }],
  [/^m?llama$/, /<\|start_header_id\|>ipython/, { tools: "llama3_json" }],
  [/^(mistral|mixtral|ministral)/, /\[TOOL_CALLS\]|^$/, { tools: "mistral" }],
  [/^gemma4/, /(?:)/, { tools: "gemma4", reasoning: "gemma4" }],
  [/^gpt_oss$/, /(?:)/, { tools: "openai", reasoning: "openai_gptoss" }],
  [/^glm4_moe/, /<tool_call>\{function-name}<arg_key>/, { tools: "glm47", reasoning: "glm45" }],
  [/^glm4_moe/, /<arg_key>/, { tools: "glm45", reasoning: "glm45" }],
  [/^kimi_k2$/, /(?:)/, { tools: "kimi_k2" }],
];

export function parsersFor({ architecture, chatTemplate }: ModelShape): Parsers {
  if (architecture === null || chatTemplate === null) return {};
  const family = FAMILIES.find(([name, template]) => name.test(architecture) && template.test(chatTemplate));
  const parsers = family?.[2] ?? {};
  return parsers.reasoning === "qwen3" && !thinks(chatTemplate) ? { tools: parsers.tools } : parsers;
}

/** Qwen's parser takes all text before a closing tag for reasoning, which would swallow an Instruct model's answer. */
function thinks(template: string): boolean {
  return (
    template.includes("enable_thinking") || template.includes("<think>", template.lastIndexOf("add_generation_prompt"))
  );
}
