import { expect, test } from "vitest";
import { parseExact } from "../../../schema/json.ts";
import { translateResponses } from "./translate-responses.ts";

const STAMP = { id: "req_1", arrivedMs: 0, now: () => 0 };
const PNG = "data:image/png;base64,iVBORw0KGgo=";
const SCHEMA = { type: "object", properties: { path: { type: "string" } } };
const READ = { type: "function", name: "read", parameters: SCHEMA };
const PATCH = { type: "custom", name: "patch", format: { type: "grammar", syntax: "lark", definition: "start: /.+/" } };
const DOCS = {
  type: "namespace",
  name: "mcp__docs__",
  description: "The manual.",
  tools: [{ ...READ, name: "find" }, READ],
};
const TOOLS = [READ, PATCH, { type: "web_search" }, DOCS];

/** As the engine gets it. */
function convert(body: object): any {
  const { fields, ignored } = translateResponses({ input: "Hi", ...body }, STAMP);
  return { ...JSON.parse(JSON.stringify(fields)), ...(ignored.length > 0 && { ignored }) };
}

const call = (call_id: string, sent = "{}") => ({ type: "function_call", call_id, name: "read", arguments: sent });
const result = (call_id: string, output: unknown) => ({ type: "function_call_output", call_id, output });
const namesOf = ({ tools }: any): string[] => tools.map((tool: any) => tool.function.name);

test("absent stays absent, and so does what is null or empty", () => {
  const bare = { messages: [{ role: "user", content: "Hi" }] };
  expect(convert({})).toEqual(bare);
  const nothing = { tools: [], tool_choice: "auto", parallel_tool_calls: true, reasoning: null, instructions: "" };
  const usual = { store: false, background: false, previous_response_id: null, text: { format: { type: "text" } } };
  expect(convert({ ...nothing, ...usual, temperature: null, include: [] })).toEqual(bare);
});

test("settings take chat's names", () => {
  const format = { name: "file", schema: SCHEMA, strict: true };
  const settings = { model: "m", stream: true, temperature: 0, top_p: 0.5 };
  const text = { format: { type: "json_schema", ...format } };
  expect(convert({ ...settings, max_output_tokens: 9, reasoning: { effort: "low", summary: "auto" }, text })).toEqual({
    ...settings,
    messages: expect.any(Array),
    max_tokens: 9,
    reasoning_effort: "low",
    response_format: { type: "json_schema", json_schema: format },
  });
  expect(convert({ text: { format: { type: "json_object" } } }).response_format).toEqual({ type: "json_object" });
});

test("every field without effect is named", () => {
  const body = {
    ...{ store: true, truncation: "auto", prompt_cache_key: "k", novel: false, top_logprobs: 2 },
    reasoning: { summary: "concise", context: "all_turns" },
    text: { verbosity: "low" },
    stream_options: { include_obfuscation: true },
    include: ["reasoning.encrypted_content", "message.output_text.logprobs"],
    tools: [{ ...READ, defer_loading: true }, PATCH, { type: "image_generation" }],
    input: [
      { type: "web_search_call" },
      { type: "reasoning", summary: [{ text: "Cut off" }], encrypted_content: "gAAA" },
      { role: "user", content: "Hi" },
    ],
  };
  expect(convert(body).ignored.join(" ")).toBe(
    "store truncation prompt_cache_key novel top_logprobs reasoning.context reasoning.summary text.verbosity " +
      "stream_options.include_obfuscation include:message.output_text.logprobs tools[].defer_loading tools[].format " +
      "tools:image_generation input:web_search_call input[].encrypted_content input:reasoning",
  );
});

test("Codex's instructions and developer items make one system message, and a later one stays in its place", () => {
  const said = (role: string, text: string) => ({ type: "message", role, content: [{ type: "input_text", text }] });
  const input = [
    said("developer", "B"),
    said("user", "C"),
    said("assistant", "D"),
    said("developer", "E"),
    said("user", "F"),
  ];
  expect(convert({ instructions: "A", input }).messages).toEqual([
    { role: "system", content: "A\n\nB" },
    { role: "user", content: "C" },
    { role: "assistant", content: "D" },
    { role: "user", content: "E\n\nF" },
  ]);
});

test("custom and namespace tools become functions, and hosted ones are skipped", () => {
  const { tools, ignored } = convert({ tools: TOOLS });
  expect(tools.map((tool: any) => tool.function)).toEqual([
    { name: "read", parameters: SCHEMA },
    {
      name: "patch",
      description: expect.stringContaining("start: /.+/"),
      parameters: expect.objectContaining({ required: ["input"] }),
    },
    { name: "mcp__docs__find", description: "The manual.", parameters: SCHEMA },
    { name: "mcp__docs__read", parameters: SCHEMA },
  ]);
  expect(ignored).toContain("tools:web_search");
  expect(convert({ tools: [{ type: "web_search" }], tool_choice: "auto" })).not.toHaveProperty("tool_choice");
  const input = [
    { type: "additional_tools", role: "developer", tools: [READ] },
    { role: "user", content: "Hi" },
  ];
  expect(namesOf(convert({ input }))).toEqual(["read"]);
});

test("long flattened names fit in 64 characters and stay apart", () => {
  const tools = ["a", "b"].map((start) => ({ type: "namespace", name: start + "n".repeat(70), tools: [READ] }));
  const names = namesOf(convert({ tools }));
  expect(new Set(names).size).toBe(2);
  for (const name of names) expect(name).toMatch(/^\w{58}__read$/);
});

test.each([
  ["none", "none"],
  ["required", "required"],
  [
    { type: "function", name: "read" },
    { type: "function", function: { name: "read" } },
  ],
  [
    { type: "custom", name: "patch" },
    { type: "function", function: { name: "patch" } },
  ],
  [
    { type: "function", name: "find" },
    { type: "function", function: { name: "mcp__docs__find" } },
  ],
  [
    { type: "function", name: "read", namespace: DOCS.name },
    { type: "function", function: { name: "mcp__docs__read" } },
  ],
])("tool_choice %j", (tool_choice, expected) => {
  expect(convert({ tools: TOOLS, tool_choice }).tool_choice).toEqual(expected);
});

test("allowed tools are the only ones offered", () => {
  const tools = [{ type: "custom", name: "patch" }, { type: "namespace", name: DOCS.name }, { type: "web_search" }];
  const fields = convert({ tools: TOOLS, tool_choice: { type: "allowed_tools", mode: "required", tools } });
  expect([fields.tool_choice, ...namesOf(fields)]).toEqual(["required", "patch", "mcp__docs__find", "mcp__docs__read"]);
});

test("a turn's reasoning, text and calls make one message, which its results follow, images last", () => {
  const input = [
    { type: "reasoning", summary: [{ text: "Gist" }], content: [{ type: "reasoning_text", text: "Think" }] },
    { ...call("a"), name: "find", namespace: "gone" },
    { role: "assistant", content: [{ type: "output_text", text: "Looking" }] },
    { type: "custom_tool_call", call_id: "b", name: "patch", input: "*** Begin" },
    result("a", [{ type: "input_image", image_url: PNG, detail: "original" }]),
    { role: "user", content: "Hurry" },
    { type: "custom_tool_call_output", call_id: "b", output: "Done" },
    { type: "reasoning", summary: [{ text: "Again" }], encrypted_content: "" },
    call("a"),
    result("a", "Second"),
  ];
  const chatCall = (id: string, name: string, sent: string) => ({
    id,
    type: "function",
    function: { name, arguments: sent },
  });
  const calls = [chatCall("a", "gone__find", "{}"), chatCall("b", "patch", '{"input":"*** Begin"}')];
  const image = { type: "image_url", image_url: { url: PNG, detail: "high" } };
  expect(convert({ input }).messages).toEqual([
    { role: "assistant", content: "Looking", reasoning_content: "Think", tool_calls: calls },
    { role: "tool", tool_call_id: "a", content: expect.stringContaining("next message") },
    { role: "tool", tool_call_id: "b", content: "Done" },
    { role: "user", content: [{ type: "text", text: expect.stringContaining("call a") }, image] },
    { role: "user", content: "Hurry" },
    { role: "assistant", content: null, reasoning_content: "Again", tool_calls: [chatCall("a", "read", "{}")] },
    { role: "tool", tool_call_id: "a", content: "Second" },
  ]);
});

test("past arguments that are no JSON object are made one", () => {
  const [{ tool_calls: calls }] = convert({ input: [call("a", ""), call("b", '{"pa'), call("c", "7")] }).messages;
  expect(calls.map((each: any) => JSON.parse(each.function.arguments))).toEqual([
    {},
    { input: '{"pa' },
    { input: "7" },
  ]);
});

test("a schema's 64-bit bound reaches the engine exactly, and does not break the reply", () => {
  const body = '{"input":"Hi","tools":[{"type":"function","name":"f","parameters":{"maximum":9223372036854775807}}]}';
  const { fields, stream } = translateResponses(parseExact(body) as any, STAMP);
  expect(fields.tools).toMatchObject([{ function: { parameters: { maximum: 9223372036854775807n } } }]);
  expect(stream().keepAlive()).toContain('"maximum"');
});

test.each([
  [{ previous_response_id: "resp_1" }, "previous_response_id"],
  [{ conversation: { id: "conv_1" } }, "conversation"],
  [{ background: true }, "background"],
  [{ prompt: { id: "pmpt_1" } }, "prompt"],
  [{ input: undefined }, "input"],
  [{ input: 7 }, "input"],
  [{ input: [null] }, "input[0]"],
  [{ input: [{ type: "item_reference", id: "msg_1" }] }, "input[0]"],
  [{ input: [{ id: "msg_1" }] }, "input[0]"],
  [{ input: [{ type: "compaction", encrypted_content: "gAAA" }] }, "input[0]"],
  [{ input: [result("lost", "x")] }, "input[0].call_id"],
  [{ input: [{ role: "robot", content: "x" }] }, "input[0].role"],
  [{ input: [{ role: "user", content: [{ type: "input_file", file_id: "f" }] }] }, "input[0].content[0]"],
  [{ input: [call("a"), result("a", [{ type: "input_image", file_id: "f" }])] }, "input[1].output[0]"],
  [{ tools: [{ type: "function" }] }, "tools[0].name"],
  [{ tools: [READ, READ] }, "tools"],
  [{ tool_choice: "required" }, "tool_choice"],
  [{ tools: TOOLS, tool_choice: { type: "web_search" } }, "tool_choice"],
  [{ tools: TOOLS, tool_choice: { type: "function", name: "write" } }, "tool_choice"],
  [{ text: { format: { type: "json_schema" } } }, "text.format.schema"],
])("%j is refused", (body, param) => {
  expect(() => convert(body)).toThrow(expect.objectContaining({ status: 400, param }));
});
