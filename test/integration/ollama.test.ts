import { Ollama } from "ollama";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { CLOUD_TOKENS, fail, StandInCloud, streamThen } from "../stand-ins/cloud.ts";
import { callDelta, chunkOf, streamOf } from "../stand-ins/engine-replies.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const ASK = { model: "org/m", messages: HELLO };
const ANSWER = CLOUD_TOKENS.join("");

const fleet = new Fleet();
const engine = new StandInCloud();
let client: Ollama;

const clientWith = (key: string) => new Ollama({ host: fleet.edge.url, headers: { authorization: `Bearer ${key}` } });
const running = async () => (await client.ps()).models.map(({ model }) => model);

beforeAll(async () => {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`);
  await Promise.all([engine.start(), fleet.start()]);
  const managed = (name: string, loadMs: number) => ({
    name,
    memory: "100 MiB",
    source: standIns.gguf(name, { loadMs }),
  });
  const external = [
    { name: "org/m", url: engine.baseUrl },
    { name: "vectors:latest", url: engine.baseUrl, type: "embedding" },
  ];
  await fleet.addHost(
    { name: "gpu-1", models: [...external, managed("cold", 0), managed("slow", 10_200)] },
    { env: standIns.env },
  );
  client = clientWith(fleet.edge.adminKey);
});
afterAll(() => Promise.all([fleet.stop(), engine.stop()]));

test("a chat streams NDJSON unless told not to, and its tag is optional", async () => {
  const ending = { done: true, done_reason: "stop", prompt_eval_count: 11, eval_count: 5 };
  const response = await fleet.call("POST", "/api/chat", { ...ASK, options: { num_ctx: 8192 } });
  expect(Object.fromEntries(response.headers)).toMatchObject({
    "content-type": "application/x-ndjson",
    "x-laneway-warning": "ignored: options.num_ctx",
  });
  const lines = (await response.text())
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines).toMatchObject([...CLOUD_TOKENS.map((content) => ({ message: { content }, done: false })), ending]);
  expect(await client.chat({ ...ASK, model: "org/m:latest" })).toMatchObject({
    model: "org/m:latest",
    message: { content: ANSWER },
    ...ending,
  });
});

test.each([false, true])("generate answers, with raw %s", async (raw) => {
  const ask = { model: "org/m", prompt: "Hello", raw };
  const pieces = await Array.fromAsync(await client.generate({ ...ask, stream: true }));
  expect([pieces.map(({ response }) => response).join(""), (await client.generate(ask)).response]).toEqual([
    ANSWER,
    ANSWER,
  ]);
  expect(engine.requests.at(-1)!.path).toBe(raw ? "/v1/completions" : "/v1/chat/completions");
});

test("the official client makes a two-turn tool call", async () => {
  const chunks = [chunkOf(callDelta(0, '{"city":', "weather", "a")), chunkOf(callDelta(0, '"Oslo"}'), "tool_calls")];
  engine.script(null, (response) =>
    response.writeHead(200, { "content-type": "text/event-stream" }).end(streamOf(chunks)),
  );
  const tools = [{ type: "function", function: { name: "weather", parameters: { type: "object" } } }];
  const { message } = (await Array.fromAsync(await client.chat({ ...ASK, tools, stream: true })))[0]!;
  expect(message.tool_calls).toMatchObject([{ function: { name: "weather", arguments: { city: "Oslo" } } }]);
  const messages = [...HELLO, message, { role: "tool", tool_name: "weather", content: "Sunny" }];
  expect((await client.chat({ ...ASK, tools, messages })).message.content).toBe(ANSWER);
  expect(engine.requests.at(-1)!.body).toMatchObject({
    tools,
    messages: [{}, { tool_calls: [{ id: "a", function: { arguments: '{"city":"Oslo"}' } }] }, { tool_call_id: "a" }],
  });
});

test("both routes embed", async () => {
  const vector = [0.6, 0.8];
  expect(await client.embed({ model: "vectors", input: ["a", "b"] })).toMatchObject({
    embeddings: [vector, vector],
    prompt_eval_count: 3,
  });
  expect(await client.embeddings({ model: "vectors", prompt: "a" })).toEqual({ embedding: vector });
  expect((await client.embed({ model: "vectors", input: [] })).embeddings).toEqual([]);
});

test("discovery and unloading load nothing, and an empty prompt does", async () => {
  expect(await (await fleet.call("GET", "/api/version")).json()).toEqual({
    version: "0.13.0",
  });
  const names = ["cold", "org/m", "slow", "vectors:latest"];
  expect((await client.list()).models).toMatchObject(
    names.map((name) => ({ name, model: name, digest: expect.stringMatching(/^\w{64}$/) })),
  );
  expect(await client.show({ model: "cold:latest" })).toMatchObject({
    capabilities: ["completion", "tools"],
    model_info: { "general.architecture": "laneway", "laneway.context_length": expect.any(Number) },
  });
  expect(await client.generate({ model: "cold", prompt: "", keep_alive: 0 })).toMatchObject({ done_reason: "unload" });
  expect(await running()).not.toContain("cold");
  expect(await fleet.laneState("gpu-1", "cold")).toBe("stopped");

  expect(await Array.fromAsync(await client.generate({ model: "cold", prompt: "", stream: true }))).toMatchObject([
    { response: "", done: true, done_reason: "load" },
  ]);
  await expect.poll(running).toContain("cold");
});

test("a key sees only its own models", async () => {
  const limited = clientWith((await fleet.admin("POST", "/keys", { name: "one", models: ["org/m"] })).key);
  for (const { models } of [await limited.list(), await limited.ps()])
    expect(models).toMatchObject([{ name: "org/m" }]);
  expect((await limited.chat({ ...ASK, model: "org/m:latest" })).done).toBe(true);
  await expect(limited.show({ model: "cold" })).rejects.toMatchObject({ status_code: 403 });
});

test("a quick failure keeps its status, in Ollama's shape", async () => {
  const failure = (status_code: number, cause: RegExp) => ({ status_code, error: expect.stringMatching(cause) });
  await expect(clientWith("wrong").list()).rejects.toMatchObject(failure(401, /key/));
  await expect(client.chat({ ...ASK, model: "none", stream: true })).rejects.toMatchObject(failure(404, /none/));
  await expect(client.chat({ ...ASK, model: "vectors" })).rejects.toMatchObject(failure(400, /type embedding/));
  await expect(client.pull({ model: "m" })).rejects.toMatchObject(failure(501, /host's config/));
  await expect(client.delete({ model: "m" })).rejects.toMatchObject(failure(501, /host's config/));
  engine.script(null, fail(400, "No such sampler"));
  await expect(client.chat({ ...ASK, stream: true })).rejects.toMatchObject(failure(400, /sampler/));
});

test("a hang-up reaches the engine", async () => {
  engine.script(null, streamThen(["Half"]));
  const stream = await client.chat({ ...ASK, stream: true });
  await stream[Symbol.asyncIterator]().next();
  stream.abort();
  await expect.poll(() => engine.requests.at(-1)!.closedEarly).toBe(true);
});

test("a broken stream is an error", async () => {
  engine.script(
    null,
    streamThen(["Half"], (response) => response.end()),
  );
  await expect(Array.fromAsync(await client.chat({ ...ASK, stream: true }))).rejects.toThrow(/incomplete/);
});

test("the official client sits out a long wait, streamed and not", async () => {
  const ask = { ...ASK, model: "slow" };
  const [pieces, whole] = await Promise.all([
    client.chat({ ...ask, stream: true }).then((stream) => Array.fromAsync(stream)),
    client.chat(ask),
  ]);
  expect(pieces[0]).toMatchObject({ message: { content: "" }, done: false });
  expect(pieces.map(({ message }) => message.content).join("")).toBe(whole.message.content);
  expect(whole.message.content).not.toBe("");
});
