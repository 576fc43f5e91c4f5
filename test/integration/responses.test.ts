import { createOpenAI } from "@ai-sdk/openai";
import { createOpenAICompatible } from "@ai-sdk/openai-compatible";
import { generateText, type LanguageModel, stepCountIs, streamText, tool } from "ai";
import { afterAll, beforeAll, expect, test } from "vitest";
import { z } from "zod";
import { eventsOf, Fleet, HELLO, textOf } from "../harness/fleet.ts";
import { CLOUD_USAGE, event, fail, StandInCloud, type Step, streamThen, succeed } from "../stand-ins/cloud.ts";

const model = "team/coder:7b";
const ANSWER = "Hello from the cloud";
const OSLO = '{"city":"Oslo"}';
const WEATHER = { type: "function" as const, name: "weather", parameters: { type: "object" }, strict: false };
/** The turn after the call, as the engine must get it. */
const SECOND_TURN = [
  { role: "user", content: "Hello" },
  {
    role: "assistant",
    reasoning_content: "Let me look.",
    tool_calls: [{ id: "call_1", type: "function", function: { name: "weather", arguments: OSLO } }],
  },
  { role: "tool", tool_call_id: "call_1", content: "Snow" },
];

const fleet = new Fleet();
const engine = new StandInCloud();

beforeAll(async () => {
  await Promise.all([fleet.start(), engine.start()]);
  await fleet.addHost({ name: "host", models: [{ name: model, engine: "external", url: engine.baseUrl }] });
});
afterAll(async () => {
  engine.stop();
  await fleet.stop();
});

const lastSent = (): any => engine.requests.at(-1)!.body;
const settings = () => ({ baseURL: `${fleet.edge.url}/v1`, apiKey: fleet.edge.adminKey });

/** Thinks, and then calls a tool in two fragments. */
function calling(name: string, sent: string): Step {
  const opening = { index: 0, id: "call_1", type: "function", function: { name, arguments: sent.slice(0, 5) } };
  const deltas = [
    { role: "assistant", content: null },
    { reasoning_content: "Let me look." },
    { tool_calls: [opening] },
    { tool_calls: [{ index: 0, function: { arguments: sent.slice(5) } }] },
  ];
  const chunks = [
    ...deltas.map((delta) => ({ choices: [{ index: 0, delta }] })),
    { choices: [{ index: 0, delta: {}, finish_reason: "tool_calls" }] },
    { choices: [], usage: CLOUD_USAGE },
  ];
  return (response) =>
    response
      .writeHead(200, { "content-type": "text/event-stream" })
      .end(`${chunks.map(event).join("")}data: [DONE]\n\n`);
}

test("the official client's stream helper makes a tool call and is answered", async () => {
  engine.script(null, calling("weather", OSLO));
  const first = await fleet.openai.responses.stream({ model, input: HELLO, tools: [WEATHER] }).finalResponse();
  expect(first.output).toMatchObject([
    { type: "reasoning" },
    { type: "function_call", name: "weather", arguments: OSLO },
  ]);

  const input: any[] = [...HELLO, ...first.output, { type: "function_call_output", call_id: "call_1", output: "Snow" }];
  const second = await fleet.openai.responses.stream({ model, input, tools: [WEATHER] }).finalResponse();
  const expected = { model, status: "completed", output_text: ANSWER, usage: { input_tokens: 11, output_tokens: 5 } };
  expect(second).toMatchObject(expected);
  expect(lastSent().messages).toMatchObject(SECOND_TURN);
  expect(await fleet.openai.responses.create({ model, input })).toMatchObject(expected);
  expect(lastSent()).not.toHaveProperty("tools");
});

test.each<[string, () => LanguageModel]>([
  ["@ai-sdk/openai", () => createOpenAI(settings())(model)],
  [
    "@ai-sdk/openai-compatible",
    () => createOpenAICompatible({ name: "laneway", includeUsage: true, ...settings() })(model),
  ],
])("Vercel's SDK makes a tool call and is answered, through %s", async (_, languageModel) => {
  const request = {
    model: languageModel(),
    prompt: "Hello",
    tools: { weather: tool({ inputSchema: z.object({ city: z.string() }), execute: () => "Snow" }) },
    stopWhen: stepCountIs(2),
    providerOptions: { openai: { store: false } },
    telemetry: { isEnabled: false },
    maxRetries: 0,
  };
  for (const generate of [streamText, generateText]) {
    engine.script(null, calling("weather", OSLO));
    const result = await generate(request);
    expect([await result.text, await result.finishReason]).toEqual([ANSWER, "stop"]);
    expect(await result.totalUsage).toMatchObject({ inputTokens: 22, outputTokens: 10 });
    expect(lastSent().messages).toMatchObject(SECOND_TURN);
  }
});

test("Codex's request is served, its namespace is restored, and what had no effect is named", async () => {
  engine.script(null, calling("mcp__sky__weather", OSLO));
  const namespace = { type: "namespace", name: "mcp__sky__", description: "", tools: [WEATHER] };
  const response = await fleet.call("POST", "/v1/responses", {
    ...{ model, instructions: "Be brief.", tool_choice: "auto", parallel_tool_calls: false, reasoning: null },
    ...{ store: false, stream: true, include: ["reasoning.encrypted_content"], prompt_cache_key: "thread" },
    input: [{ type: "message", role: "developer", content: [{ type: "input_text", text: "No network." }] }, ...HELLO],
    tools: [{ type: "custom", name: "apply_patch" }, namespace, { type: "web_search" }, { type: "image_generation" }],
  });
  expect(Object.fromEntries(response.headers)).toMatchObject({
    "content-type": "text/event-stream",
    "x-laneway-provider": "host",
    "x-laneway-warning": "ignored: prompt_cache_key, tools:web_search, tools:image_generation",
  });
  expect(eventsOf(await response.text()).at(-2).item).toMatchObject({ namespace: "mcp__sky__", name: "weather" });
  expect(lastSent().messages).toEqual([{ role: "system", content: "Be brief.\n\nNo network." }, ...HELLO]);
});

test("Cursor's bodies on the chat route are answered in chat format", async () => {
  const ask = async (body: object) =>
    eventsOf(await (await fleet.call("POST", "/v1/chat/completions", { model, stream: true, ...body })).text());
  expect(textOf(await ask({ messages: HELLO, tools: [WEATHER] }))).toBe(ANSWER);
  expect(lastSent().tools).toMatchObject([{ function: { name: "weather" } }]);

  engine.script(null, calling("ApplyPatch", '{"input":"*** Begin Patch\\n"}'));
  const events = await ask({ input: HELLO, tools: [WEATHER, { type: "custom", name: "ApplyPatch" }] });
  const calls = events.flatMap((each) => each.choices?.[0].delta.tool_calls ?? []);
  expect(calls.map((call) => call.function)).toEqual([
    { name: "ApplyPatch", arguments: "" },
    { arguments: "*** Begin Patch\n" },
  ]);
  expect(events.at(-1)).toBe("[DONE]");
  expect(lastSent().messages).toEqual(HELLO);
});

test("whatever needs a stored response is a 400 that says what to do", async () => {
  const { responses, conversations } = fleet.openai;
  for (const refused of [
    () => responses.create({ model, input: "Hello", previous_response_id: "resp_1" }),
    () => responses.retrieve("resp_1"),
    () => responses.delete("resp_1"),
    () => responses.cancel("resp_1"),
    () => responses.inputItems.list("resp_1"),
    () => conversations.create({}),
  ]) {
    await expect(refused()).rejects.toMatchObject({
      status: 400,
      message: expect.stringContaining("whole conversation"),
    });
  }
  await expect(responses.compact({ model })).rejects.toMatchObject({ status: 400, code: "unsupported_route" });
  expect((await fleet.call("GET", "/v1/responses")).status).toBe(405);
});

test("a quick failure keeps its status", async () => {
  engine.script(null, fail(400, "The prompt exceeds the available context size."));
  const streamed = (name: string) => fleet.openai.responses.create({ model: name, input: "Hello", stream: true });
  await expect(streamed(model)).rejects.toMatchObject({
    status: 400,
    message: expect.stringContaining("context size"),
  });
  await expect(streamed("absent")).rejects.toMatchObject({ status: 404 });
});

test("a client that hangs up stops the engine", async () => {
  engine.script(null, streamThen(["Hel"]));
  for await (const { type } of await fleet.openai.responses.create({ model, input: "Hello", stream: true })) {
    if (type === "response.output_text.delta") break;
  }
  await expect.poll(() => engine.requests.at(-1)!.closedEarly).toBe(true);
});

test("a long wait is kept alive with events, and ends in the answer or in a failed response", async () => {
  const held: (() => void)[] = [];
  const hold: Step = (response, request) => {
    const step = request.body.messages[0].content === "Fail" ? fail(400, "It exceeds the context size.") : succeed();
    held.push(() => step(response, request));
  };
  engine.script(null, hold, hold, hold);
  const { responses } = fleet.openai;
  const streams = ["Hello", "Fail"].map((input) => responses.stream({ model, input }));
  const numbers: number[] = [];
  streams[0]!.on("event", ({ sequence_number }) => numbers.push(sequence_number!));
  const whole = responses.create({ model, input: "Fail" });
  await Promise.all([...streams.map((stream) => stream.emitted("response.in_progress")), whole.asResponse()]);
  for (const release of held) release();

  const failed = { status: "failed", error: { code: "context_length_exceeded" } };
  expect(await Promise.all([...streams.map((stream) => stream.finalResponse()), whole])).toMatchObject([
    { status: "completed", output_text: ANSWER },
    failed,
    failed,
  ]);
  expect(numbers).toEqual([...numbers.keys()]);
}, 20_000);

test("an engine that breaks off gives a failed response, never a finished one", async () => {
  engine.script(
    null,
    streamThen(["Hel"], (response) => response.end()),
  );
  expect(await fleet.openai.responses.stream({ model, input: "Hello" }).finalResponse()).toMatchObject({
    status: "failed",
    error: { code: "server_error" },
    output: [{ status: "incomplete", content: [{ text: "Hel" }] }],
  });
});
