import { fileURLToPath } from "node:url";
import type { ChatCompletionMessageParam } from "openai/resources";

export const TOOL_TEMPLATE = fileURLToPath(new URL("tool-template.jinja", import.meta.url));

/** The engines' grammars leave a tiny model no way to get these arguments wrong. */
export const WEATHER_TOOL = {
  type: "function" as const,
  function: {
    name: "get_weather",
    description: "The weather in a city",
    strict: true,
    parameters: {
      type: "object",
      properties: { city: { type: "string", enum: ["Paris", "Tokyo"] } },
      required: ["city"],
      additionalProperties: false,
    },
  },
};

/** Even when a call is required, llama-server lets any text come before it. A tiny model needs an example to follow. */
export const WEATHER_CHAT: ChatCompletionMessageParam[] = [
  { role: "user", content: "What is the weather in Tokyo?" },
  {
    role: "assistant",
    content: null,
    tool_calls: [{ id: "call_1", type: "function", function: { name: "get_weather", arguments: '{"city":"Tokyo"}' } }],
  },
  { role: "user", content: "What is the weather in Paris?" },
];

export const VLLM_TOOL_ARGS = [
  ...["--chat-template", TOOL_TEMPLATE, "--enable-auto-tool-choice", "--tool-call-parser", "hermes"],
  // GPT-2 would fill its answer with the blanks that JSON allows.
  ...["--structured-outputs-config", '{"backend":"xgrammar","disable_any_whitespace":true}'],
];
