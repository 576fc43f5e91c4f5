import { expect, test } from "vitest";
import { STAMP } from "../../../test/stand-ins/engine-replies.ts";
import { translateEmbed } from "./convert-embeddings.ts";
import { translateChat, translateGenerate } from "./convert-request.ts";

const PNG = "iVBORw0KGgoAAAA";
const IMAGE = { type: "image_url", image_url: { url: `data:image/png;base64,${PNG}` } };
const SMALLEST = { model: "m", messages: [{ role: "user", content: "Hi" }] };
const chat = (fields: object) => translateChat({ ...SMALLEST, ...fields }, STAMP);
const generate = (fields: object) => translateGenerate({ model: "m", prompt: "Hi", ...fields }, STAMP);

test.each([
  [{ tools: [], format: "", options: { num_predict: -1, seed: -1, stop: [] } }, {}],
  [
    { stream: false, think: false },
    { stream: false, reasoning_effort: "none" },
  ],
  [
    { think: "high", format: "json" },
    { reasoning_effort: "high", response_format: { type: "json_object" } },
  ],
  [
    { format: { type: "object" } },
    { response_format: { type: "json_schema", json_schema: { name: "response", schema: { type: "object" } } } },
  ],
  [
    { options: { num_predict: 5, seed: 0, temperature: 0, repeat_penalty: 1.1 } },
    { max_tokens: 5, seed: 0, temperature: 0, repeat_penalty: 1.1, repetition_penalty: 1.1 },
  ],
])("%j is carried, and absent stays absent", (given, expected) => {
  const { fields, ignored } = chat(given);
  expect([fields, ignored]).toStrictEqual([{ ...SMALLEST, stream: true, ...expected }, []]);
});

test("what has no effect is named", () => {
  expect(chat({ keep_alive: "5m", logprobs: true, options: { num_ctx: 8192 } }).ignored).toEqual([
    "keep_alive",
    "logprobs",
    "options.num_ctx",
  ]);
  expect(generate({ context: [] }).ignored).toEqual(["context"]);
  expect(generate({ raw: true, system: "Be brief", think: true }).ignored).toEqual(["system", "think"]);
});

test("in history, arguments become text, and results find their calls by name and then by order", () => {
  const tool_calls = ["a", "a", "b"].map((name) => ({ function: { name, arguments: { x: 1 } } }));
  const results = [{ tool_name: "b", images: [PNG] }, { tool_name: "a" }, {}].map((each) => ({
    role: "tool",
    content: "ok",
    ...each,
  }));
  expect(
    chat({ messages: [{ role: "assistant", thinking: "Hm", tool_calls }, ...results] }).fields.messages,
  ).toMatchObject([
    {
      reasoning_content: "Hm",
      tool_calls: [0, 1, 2].map((n) => ({ id: `call0000${n}`, function: { arguments: '{"x":1}' } })),
    },
    ...[2, 0, 1].map((n) => ({ role: "tool", tool_call_id: `call0000${n}` })),
    { role: "user", content: [{ type: "text" }, IMAGE] },
  ]);
});

test("generate is a chat, unless it is raw or has a suffix", () => {
  expect(generate({ system: "Be brief", images: [PNG], template: "", context: [] }).fields.messages).toEqual([
    { role: "system", content: "Be brief" },
    { role: "user", content: [IMAGE, { type: "text", text: "Hi" }] },
  ]);
  expect(generate({ raw: true })).toMatchObject({ route: "/completions", fields: { prompt: "Hi", max_tokens: 2048 } });
  expect(generate({ prompt: "", suffix: "}", options: { num_predict: 3 } }).fields).toMatchObject({
    suffix: "}",
    max_tokens: 3,
  });
});

test.each([
  [{ template: "{{ .Prompt }}" }, /with raw/],
  [{ context: [1] }, /api\/chat/],
  [{ images: ["/home/cat.png"] }, /base64/],
  [{ images: [PNG], raw: true }, /template/],
  [{ format: "yaml" }, /JSON schema/],
])("%j is refused", (given, cause) => expect(() => generate(given)).toThrow(cause));

test("vectors come in the order of their inputs, at unit length", () => {
  const { whole } = translateEmbed({ model: "m", input: ["a", "b"] }, STAMP);
  const data = [
    { index: 1, embedding: [0, 0] },
    { index: 0, embedding: [3, 4] },
  ];
  expect(whole({ data }).embeddings).toEqual([
    [0.6, 0.8],
    [0, 0],
  ]);
  expect(() => whole({ data: [{ embedding: "AAAA" }] })).toThrow(/vector/);
});
