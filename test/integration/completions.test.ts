import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { eventsOf, Fleet, HELLO } from "../harness/fleet.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";

const ODD_NAME = "hf.co/team/llama3:Q4_K_M";
const FIVE_TOKENS = "t0 t1 t2 t3 t4";
const fleet = new Fleet();
let external: ExternalEngine;
let standIns: StandIns;

const lastRequest = async () => (await external.requests()).at(-1)!;
const image = (url: string) => [{ role: "user", content: [{ type: "image_url", image_url: { url } }] }];

beforeAll(async () => {
  standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: [16_000] });
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  const models = [
    { name: "llama", source: standIns.gguf("llama") },
    { name: "vllm", source: standIns.safetensors("vllm"), memory: "1000 MiB" },
    { name: ODD_NAME, url: external.url, upstream_model: "llama3:8b", api_key_env: "UPSTREAM_KEY" },
    { name: "模型 100%", url: external.url },
  ];
  const env = { ...standIns.env, UPSTREAM_KEY: "upstream-secret" };
  await fleet.addHost({ name: "gpu-1", media_origins: [fleet.edge.url], models }, { env });
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

describe.each(["llama", "vllm", ODD_NAME])("the official client, on %s", (model) => {
  test("streams a chat, with usage only when it asks", async () => {
    const chunks = await Array.fromAsync(
      await fleet.openai.chat.completions.create({ model, messages: HELLO, stream: true }),
    );
    expect(chunks.map((chunk) => chunk.choices[0]!.delta.content ?? "").join("")).toBe(FIVE_TOKENS);
    expect(chunks.at(-1)!.choices[0]!.finish_reason).toBe("stop");
    expect(chunks.filter((chunk) => chunk.usage || chunk.model !== model)).toEqual([]);

    const stream = fleet.openai.chat.completions.stream({
      model,
      messages: HELLO,
      stream_options: { include_usage: true },
    });
    expect((await stream.finalChatCompletion()).usage).toMatchObject({ completion_tokens: 5 });
  });

  test("gets a whole chat, with Laneway's headers", async () => {
    const call = fleet.openai.chat.completions.create({ model, messages: HELLO, max_tokens: 2 });
    const { data, response } = await call.withResponse();
    expect(data).toMatchObject({
      object: "chat.completion",
      model,
      choices: [{ index: 0, message: { role: "assistant", content: "t0 t1" }, finish_reason: "length" }],
      usage: { completion_tokens: 2 },
    });
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "x-request-id": expect.stringMatching(/^req_/),
      "x-laneway-provider": "gpu-1",
      "x-laneway-model": model,
      "server-timing": expect.stringMatching(/^queue;dur=\d+, engine;dur=\d+$/),
    });
  });

  test("completes a prompt, streamed and not", async () => {
    const whole = await fleet.openai.completions.create({ model, prompt: "Once" });
    expect(whole).toMatchObject({ object: "text_completion", choices: [{ text: FIVE_TOKENS, finish_reason: "stop" }] });
    const chunks = await Array.fromAsync(
      await fleet.openai.completions.create({ model, prompt: "Once", stream: true }),
    );
    expect(chunks.map((chunk) => chunk.choices[0]!.text).join("")).toBe(FIVE_TOKENS);
  });
});

test("every listed model can be fetched by its id, raw or encoded, and called", async () => {
  const ids = (await fleet.openai.models.list()).data.map(({ id }) => id);
  expect(ids).toEqual([ODD_NAME, "llama", "vllm", "模型 100%"]);
  for (const id of ids) {
    expect(await fleet.openai.models.retrieve(id)).toMatchObject({ id, object: "model" });
    const response = await fleet.chat(id);
    expect(decodeURIComponent(response.headers.get("x-laneway-model")!)).toBe(id);
  }
  expect(await (await fleet.call("GET", `/v1/models/${ODD_NAME}`)).json()).toMatchObject({ id: ODD_NAME });
});

test("a managed engine is always asked for a stream with usage", async () => {
  await fleet.chat("llama", { user: "unstreamed" });
  const seen = standIns.log().findLast((entry) => entry.event === "request" && entry.body.includes("unstreamed"));
  expect(JSON.parse((seen as { body: string }).body)).toMatchObject({
    stream: true,
    stream_options: { include_usage: true },
  });
});

test("tools, images, reasoning, unknown fields and long integers reach the engine", async () => {
  const fields = {
    messages: [
      ...image("data:image/png;base64,AAAA"),
      { role: "assistant", content: null, reasoning: "Hm é 😀", reasoning_content: "Hm é 😀" },
    ],
    tools: [{ type: "function", function: { name: "look", parameters: { type: "object" } } }],
    reasoning_effort: "low",
    never_heard_of: { nested: [1, null] },
  };
  const body = JSON.stringify({ model: ODD_NAME, ...fields }).replace("{", '{"seed":9223372036854775807,');
  expect((await fleet.call("POST", "/v1/chat/completions", body)).status).toBe(200);
  const seen = await lastRequest();
  expect(seen.body).toContain('"seed":9223372036854775807');
  expect(JSON.parse(seen.body)).toEqual({ ...fields, model: "llama3:8b", seed: expect.any(Number) });
});

test("tool calls, reasoning and unknown fields come back, streamed and assembled", async () => {
  const deltas = [
    { role: "assistant", reasoning: "Let me " },
    { reasoning: "look." },
    { tool_calls: [{ index: 0, id: "a", type: "function", function: { name: "look", arguments: '{"at":' } }] },
    { tool_calls: [{ index: 1, id: "b", type: "function", function: { name: "wait", arguments: "{}" } }] },
    { tool_calls: [{ index: 0, function: { arguments: '"sky"}' } }] },
  ];
  const chunks = [
    ...deltas.map((delta) => ({ choices: [{ index: 0, delta }] })),
    { choices: [{ index: 0, delta: {}, finish_reason: "tool_calls" }], novelty: 7 },
  ];
  const stand_in = { raw: chunks.map((chunk) => ({ text: `data: ${JSON.stringify(chunk)}\n\n` })) };
  expect(eventsOf(await (await fleet.chat("vllm", { stand_in, stream: true })).text())).toEqual([...chunks, "[DONE]"]);
  const tool_calls = [
    { id: "a", type: "function", function: { name: "look", arguments: '{"at":"sky"}' } },
    { id: "b", type: "function", function: { name: "wait", arguments: "{}" } },
  ];
  const message = { role: "assistant", content: null, reasoning: "Let me look.", tool_calls };
  expect(await (await fleet.chat("vllm", { stand_in })).json()).toEqual({
    object: "chat.completion",
    novelty: 7,
    choices: [{ index: 0, message, finish_reason: "tool_calls" }],
  });
});

test("only named headers reach an engine, and never the client's key", async () => {
  const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
  const headers = { traceparent, cookie: "a=b", "x-conversation-id": "keep-running", "x-laneway-ticket": "{}" };
  const response = await fleet.call(
    "POST",
    "/v1/chat/completions?x=1",
    { model: ODD_NAME, messages: HELLO },
    { headers },
  );
  const seen = await lastRequest();
  expect(seen.path).toBe("/v1/chat/completions");
  const { host: _host, connection: _connection, "content-length": _length, ...rest } = seen.headers;
  expect(rest).toEqual({
    authorization: "Bearer upstream-secret",
    "content-type": "application/json",
    "x-request-id": response.headers.get("x-request-id"),
    traceparent,
  });
});

test("a media URL reaches an engine only if the host's owner allows its origin", async () => {
  const before = (await external.requests()).length;
  const refused = await fleet.chat(ODD_NAME, { messages: image(`${external.url}/models`) });
  expect([refused.status, (await refused.json()).error.code]).toEqual([400, "media_url_not_allowed"]);
  expect(await external.requests()).toHaveLength(before);
  expect((await fleet.chat(ODD_NAME, { messages: image(`${fleet.edge.url}/cat.png`) })).status).toBe(200);
});

test("a body of 24 MiB arrives whole", async () => {
  const content = Array.from({ length: 3 * 1024 * 1024 }, (_, index) => index.toString(36).padEnd(8, ".")).join("");
  expect((await fleet.chat(ODD_NAME, { messages: [{ role: "user", content }] })).status).toBe(200);
  expect(JSON.parse((await lastRequest()).body).messages[0].content === content).toBe(true);
});

test("the host's devices and its lanes' signals are listed", async () => {
  const lane = async () => (await fleet.provider("gpu-1"))!.lanes.find(({ model }) => model === "vllm");
  await fleet.chat("vllm");
  const percentiles = { p50: expect.any(Number), p95: expect.any(Number) };
  await expect.poll(lane).toMatchObject({ state: "ready", running: 0, ttft_ms: percentiles, service_ms: percentiles });
  const leave = new AbortController();
  await fleet.chat("vllm", { stream: true, stand_in: { token_ms: 50, tokens: 1000 } }, { signal: leave.signal });
  await expect.poll(lane).toMatchObject({ running: 1, waiting: 0, kv_cache_usage: expect.any(Number) });
  leave.abort();
  expect(await fleet.provider("gpu-1")).toMatchObject({
    kind: "host",
    status: "online",
    devices: [{ name: "Stand-in GPU", memory_total_mib: 16_000 }],
  });
});
