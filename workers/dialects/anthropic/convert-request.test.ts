import { expect, test } from "vitest";
import { STAMP } from "../../../test/stand-ins/engine-replies.ts";
import { errorBody } from "./convert-error.ts";
import { translateMessages } from "./convert-request.ts";

const user = (content: unknown) => ({ role: "user", content });
const text = (value: string) => ({ type: "text", text: value });
const SMALLEST = { model: "m", max_tokens: 9, messages: [user("Hi")] };
const TOOL = { name: "look", input_schema: { type: "object" } };
const translate = (fields: object) => translateMessages({ ...SMALLEST, ...fields }, STAMP);

test("absent stays absent", () => {
  const { fields, ignored } = translate({
    tools: [],
    tool_choice: { type: "auto" },
    stop_sequences: [],
    system: "",
    metadata: null,
  });
  expect([fields, ignored]).toStrictEqual([SMALLEST, []]);
});

test("Claude Code's bookkeeping is kept out of the prompt, and its system turns stay where they stood", () => {
  const turn = (n: number) =>
    translate({
      system: [
        text(`x-anthropic-billing-header: cch=${n};`),
        { ...text("Be brief"), cache_control: {} },
        text(`Be kind\n<total_tokens>${n}</total_tokens>`),
      ],
      messages: [
        user([
          text("Hi"),
          text(`<system-reminder>\n<total_tokens>${n} tokens left</total_tokens>\n</system-reminder>`),
        ]),
        { role: "system", content: "It is Monday" },
        { role: "system", content: `<total_tokens>${n} tokens left</total_tokens>` },
      ],
      context_management: { edits: [] },
      tools: [
        { ...TOOL, defer_loading: true },
        { type: "web_search_20250305", name: "web_search" },
      ],
    });
  expect(turn(1).fields).toEqual(turn(2).fields);
  expect(turn(1).fields.messages).toEqual([
    { role: "system", content: "Be brief\n\nBe kind" },
    user("Hi\n\nIt is Monday"),
  ]);
  expect(turn(1).ignored.sort()).toEqual([
    "content.cache_control",
    "context_management",
    "tools.defer_loading",
    "tools.type=web_search_20250305",
    "total_tokens",
    "x-anthropic-billing-header",
  ]);
});

test("parallel results follow their calls, and an image in one reaches the model as an image", () => {
  const use = (id: string) => ({ type: "tool_use", id, name: "look", input: { at: id } });
  const call = (id: string) => ({ id, type: "function", function: { name: "look", arguments: `{"at":"${id}"}` } });
  const image = { type: "image", source: { type: "base64", media_type: "image/png", data: "AAAA" } };
  const messages = [
    user("Hi"),
    { role: "assistant", content: [{ type: "thinking", thinking: "Hm", signature: "s" }, use("a"), use("b")] },
    user([{ type: "tool_result", tool_use_id: "a", content: [image] }, text("Well?")]),
    user([{ type: "tool_result", tool_use_id: "b", content: "Gone", is_error: true }]),
  ];
  expect(translate({ messages }).fields.messages).toEqual([
    user("Hi"),
    { role: "assistant", content: "", reasoning_content: "Hm", tool_calls: [call("a"), call("b")] },
    { role: "tool", tool_call_id: "a", content: expect.stringContaining("next message") },
    { role: "tool", tool_call_id: "b", content: "The tool failed.\n\nGone" },
    user([
      text("From the result of the tool call a:"),
      { type: "image_url", image_url: { url: "data:image/png;base64,AAAA" } },
      text("Well?"),
    ]),
  ]);
});

test.each([
  [{ thinking: { type: "adaptive" } }, {}],
  [{ thinking: { type: "adaptive" }, output_config: { effort: "max" } }, { reasoning_effort: "high" }],
  [{ thinking: { type: "enabled", budget_tokens: 1024 } }, { reasoning_effort: "low" }],
  [{ thinking: { type: "disabled" } }, { reasoning_effort: "none" }],
  [
    { stop_sequences: ["END"], temperature: 0, top_k: 3 },
    { stop: ["END"], temperature: 0, top_k: 3 },
  ],
  [
    { output_config: { format: { type: "json_schema", schema: { type: "object" } } } },
    { response_format: { type: "json_schema", json_schema: { name: "response", schema: { type: "object" } } } },
  ],
  [
    { messages: [user([{ type: "document", title: "T", source: { type: "text", data: "D" } }])] },
    { messages: [user("T\n\nD")] },
  ],
  [
    { messages: [user("Hi"), { role: "assistant", content: "{" }] },
    {
      messages: [user("Hi"), { role: "assistant", content: "{" }],
      continue_final_message: true,
      add_generation_prompt: false,
    },
  ],
])("%j is carried", (given, expected) => {
  expect(translate(given).fields).toStrictEqual({ ...SMALLEST, ...expected });
});

test.each([
  [
    { type: "any", disable_parallel_tool_use: true },
    { tool_choice: "required", parallel_tool_calls: false },
  ],
  [{ type: "none" }, { tool_choice: "none" }],
  [{ type: "tool", name: "look" }, { tool_choice: { type: "function", function: { name: "look" } } }],
])("the tool choice %j is carried", (tool_choice, expected) => {
  const tools = [{ type: "function", function: { name: "look", parameters: TOOL.input_schema } }];
  expect(translate({ tools: [TOOL], tool_choice }).fields).toStrictEqual({ ...SMALLEST, tools, ...expected });
});

test.each([
  [{ max_tokens: undefined }, /"max_tokens" is required/],
  [{ messages: [user([{ type: "document", source: { type: "base64", data: "" } }])] }, /PDF/],
  [{ messages: [user([{ type: "video" }])] }, /messages\[0\].content\[0\]/],
  [{ tools: [{ name: "look" }] }, /tools\[0\].input_schema/],
  [{ tools: [{ type: "web_search_20250305", name: "web_search" }] }, /built-in/],
  [{ tools: [TOOL], tool_choice: { type: "tool", name: "other" } }, /tool_choice/],
])("%j is refused", (given, cause) => expect(() => translate(given)).toThrow(cause));

test.each([
  { type: "exceed_context_size_error", code: "engine_error", message: "Too much" },
  { code: "engine_error", message: "This model's maximum context length is 1024 tokens." },
  { code: "context_length_exceeded", message: "Shorten it." },
])("the overflow %j is worded for Claude Code", (error) => {
  const message = `prompt is too long (capability_rejected: prompt_too_long). ${error.message}`;
  expect(errorBody({ ...error, status: 400 })).toEqual({
    type: "error",
    error: { type: "invalid_request_error", message },
  });
});
