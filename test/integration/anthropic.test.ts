import { createAnthropic } from "@ai-sdk/anthropic";
import Anthropic from "@anthropic-ai/sdk";
import { stepCountIs, streamText, tool } from "ai";
import { afterAll, beforeAll, expect, test } from "vitest";
import { z } from "zod";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { CLOUD_TOKENS, fail, StandInCloud, type Step, streamThen } from "../stand-ins/cloud.ts";
import { callDelta, chunkOf, streamOf, USAGE } from "../stand-ins/engine-replies.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const MODEL = "hf.co/org/m:Q4_K_M";
const ASK = { model: MODEL, max_tokens: 32_000, messages: HELLO };
const ANSWER = CLOUD_TOKENS.join("");

const fleet = new Fleet();
const engine = new StandInCloud();
let client: Anthropic;

const clientWith = (apiKey: string) =>
  new Anthropic({ baseURL: fleet.edge.url, apiKey, authToken: null, maxRetries: 0, timeout: 30_000 });
const callTwoTools: Step = (response) => {
  const calls = [
    callDelta(0, '{"city":', "weather", "a"),
    callDelta(1, '{"city":', "weather", "b"),
    callDelta(0, '"Oslo"}'),
    callDelta(1, '"Rome"}'),
  ];
  const chunks = [
    ...[{ reasoning: "Hm" }, ...calls].map((delta) => chunkOf(delta)),
    chunkOf({}, "stop"),
    { choices: [], usage: USAGE },
  ];
  response.writeHead(200, { "content-type": "text/event-stream" }).end(streamOf(chunks));
};

function expectSecondTurn(): void {
  const { messages } = engine.requests.at(-1)!.body;
  expect(messages.slice(1)).toMatchObject([
    { role: "assistant", tool_calls: [{ id: "a", function: { arguments: '{"city":"Oslo"}' } }, { id: "b" }] },
    { role: "tool", tool_call_id: "a", content: "Sunny in Oslo" },
    { role: "tool", tool_call_id: "b", content: "Sunny in Rome" },
  ]);
  expect(messages[1].reasoning_content ?? messages[1].reasoning).toBe("Hm");
}

beforeAll(async () => {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`);
  await Promise.all([engine.start(), fleet.start()]);
  const managed = (name: string, loadMs: number) => ({
    name,
    memory: "100 MiB",
    source: standIns.gguf(name, { loadMs }),
  });
  const models = [{ name: MODEL, url: engine.baseUrl }, managed("cold", 0), managed("slow", 10_200)];
  await fleet.addHost({ name: "gpu-1", models }, { env: standIns.env });
  client = clientWith(fleet.edge.adminKey);
});
afterAll(() => Promise.all([fleet.stop(), engine.stop()]));

test("the official client gets the same answer, streamed and not", async () => {
  const expected = {
    model: MODEL,
    content: [{ type: "text", text: ANSWER }],
    stop_reason: "end_turn",
    usage: { input_tokens: 11, output_tokens: 5 },
  };
  expect(await client.messages.stream(ASK).finalMessage()).toMatchObject(expected);
  const { data, response, request_id } = await client.beta.messages
    .create({ ...ASK, metadata: { user_id: "u" } })
    .withResponse();
  expect(data).toMatchObject(expected);
  expect([request_id, response.headers.get("x-laneway-warning")]).toEqual([
    response.headers.get("x-request-id"),
    "ignored: metadata",
  ]);
});

test("the official client makes a two-turn tool call", async () => {
  engine.script(null, callTwoTools);
  const tools = [{ name: "weather", input_schema: { type: "object" as const } }];
  const first = await client.messages.stream({ ...ASK, tools, thinking: { type: "adaptive" } }).finalMessage();
  expect(first).toMatchObject({ stop_reason: "tool_use", usage: { input_tokens: 10, cache_read_input_tokens: 20 } });
  const results = first.content
    .filter((block) => block.type === "tool_use")
    .map(({ id, input }) => ({
      type: "tool_result" as const,
      tool_use_id: id,
      content: `Sunny in ${(input as { city: string }).city}`,
    }));
  const messages: Anthropic.MessageParam[] = [
    ...HELLO,
    { role: "assistant", content: first.content },
    { role: "user", content: results },
  ];
  expect(await client.messages.stream({ ...ASK, tools, messages }).finalText()).toBe(ANSWER);
  expectSecondTurn();
});

test("Vercel's SDK makes a two-turn tool call", async () => {
  engine.script(null, callTwoTools);
  const model = createAnthropic({ baseURL: `${fleet.edge.url}/v1`, apiKey: fleet.edge.adminKey })(MODEL);
  const weather = tool({ inputSchema: z.object({ city: z.string() }), execute: ({ city }) => `Sunny in ${city}` });
  const result = streamText({
    model,
    prompt: "Hello",
    tools: { weather },
    stopWhen: stepCountIs(2),
    maxOutputTokens: 99,
    maxRetries: 0,
  });
  expect(await result.text).toBe(ANSWER);
  expect((await result.steps).map(({ usage }) => usage.inputTokens)).toEqual([30, 11]);
  expectSecondTurn();
});

test("a quick failure keeps its status, in Anthropic's shape", async () => {
  const failure = (status: number, type: string, message = /./) => ({
    status,
    error: { type: "error", error: { type, message: expect.stringMatching(message) } },
  });
  await expect(clientWith("wrong").messages.create(ASK)).rejects.toMatchObject(failure(401, "authentication_error"));
  await expect(client.messages.create({ ...ASK, model: "none", stream: true })).rejects.toMatchObject(
    failure(404, "not_found_error"),
  );
  await expect(client.models.retrieve("none")).rejects.toMatchObject(failure(404, "not_found_error"));
  engine.script(null, fail(400, "It exceeds the available context size", {}, { n_prompt_tokens: 5000, n_ctx: 4096 }));
  await expect(client.messages.create({ ...ASK, stream: true })).rejects.toMatchObject(
    failure(400, "invalid_request_error", /^prompt is too long: 5000 tokens > 4096 maximum/),
  );
});

test("an output limit beyond the context is lowered", async () => {
  engine.script(
    null,
    fail(400, "This model's maximum context length is 4096 tokens. However, you requested 32000 output tokens."),
  );
  expect(await client.messages.stream(ASK).finalText()).toBe(ANSWER);
});

test("a hang-up reaches the engine", async () => {
  engine.script(null, streamThen(["Half"]));
  for await (const event of await client.messages.create({ ...ASK, stream: true })) {
    if (event.type === "content_block_delta") break;
  }
  await expect.poll(() => engine.requests.at(-1)!.closedEarly).toBe(true);
});

test("a broken stream is an error", async () => {
  engine.script(
    null,
    streamThen(["Half"], (response) => response.end()),
  );
  await expect(client.messages.stream(ASK).finalMessage()).rejects.toThrow(/incomplete/);
});

test("discovery, counting and Claude Code's other calls load nothing", async () => {
  const listed = await Array.fromAsync(client.models.list({ limit: 2 }));
  expect(listed).toMatchObject(["cold", MODEL, "slow"].map((id) => ({ type: "model", id, display_name: id })));
  expect(await client.models.retrieve(MODEL)).toEqual(listed[1]);
  expect((await fleet.openai.models.list()).data[0]).toMatchObject({
    object: "model",
    type: "chat",
    display_name: "cold",
  });
  const { data, response } = await client.beta.messages.countTokens({ model: "cold", messages: HELLO }).withResponse();
  expect([data.input_tokens > 0, response.headers.get("x-laneway-token-count")]).toEqual([true, "estimate"]);
  expect((await fleet.call("POST", "/api/event_logging/batch", {})).status).toBe(404);
  expect(await fleet.laneState("gpu-1", "cold")).toBe("stopped");
});

test("a long wait is filled with pings, which the official client accepts", async () => {
  const ask = { ...ASK, model: "slow" };
  const [raw, message] = await Promise.all([
    fleet.call("POST", "/v1/messages", { ...ask, stream: true }).then((response) => response.text()),
    client.messages.stream(ask).finalMessage(),
  ]);
  expect(raw).toMatch(/^event: ping\n.*event: message_start\n.*event: message_stop\n/s);
  expect(message.content).toMatchObject([{ type: "text" }]);
});
