import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { eventsOf, HELLO } from "../harness/fleet.ts";
import { answer } from "../stand-ins/engine/inference.ts";
import type { Behaviour } from "../stand-ins/install-stand-ins.ts";
import { relayed } from "../stand-ins/relay-call.ts";
import { startScriptedServer } from "../stand-ins/scripted-server.ts";
import { StandInHost } from "../stand-ins/stand-in-host.ts";

const tool = (name: string) => ({ type: "function", function: { name } });
const TOOLS = [tool("get_time"), tool("get_weather")];
const CHAT = "/chat/completions";
const THOUGHT = [...HELLO, { role: "assistant", content: "Hi", reasoning: "Greet." }, ...HELLO];

async function lane(engine: string, behaviour: Behaviour = {}) {
  const rig = new StandInHost();
  const source = rig.standIns[engine === "vllm" ? "safetensors" : "gguf"]("m", behaviour);
  await rig.start([{ name: "m", source, context_length: 256 }]);
  await rig.run("m", "load");
  return {
    ask: (fields: object, route: EngineRoute = CHAT, cap_max_tokens = false) =>
      relayed(rig.host, { model: "m", route, cap_max_tokens }, { messages: HELLO, ...fields }),
    seen: () => rig.events("request").map(({ body }) => JSON.parse(body)),
  };
}

/** An external server that gives one answer to everything. */
async function answering(status: number, body: unknown) {
  const server = await startScriptedServer((response) => answer(response, status, body));
  const rig = new StandInHost();
  await rig.start([{ name: "m", url: server.url, upstream_model: "theirs" }]);
  return {
    ask: (route: EngineRoute, fields: object, cap_max_tokens = false) =>
      relayed(rig.host, { model: "m", route, cap_max_tokens }, fields),
    seen: () => server.received.map((request) => JSON.parse(String(request.body))),
  };
}

describe.each(["llama.cpp", "vllm"])("%s", (engine) => {
  test("tools that its template would drop are refused, so that another deployment is tried", async () => {
    const { ask, seen } = await lane(engine, { dropsTools: true });
    expect(await ask({ tools: TOOLS })).toMatchObject({
      status: 404,
      json: { error: { code: "tools_not_supported", param: "tools", message: expect.stringMatching(/template/) } },
    });
    expect(seen()).toEqual([]);
    for (const harmless of [{ tools: [] }, { tools: TOOLS, tool_choice: "none" }]) {
      expect((await ask(harmless)).status).toBe(200);
    }
  });

  test("counts tokens without generating any, and gets the reasoning field that it reads", async () => {
    const { ask, seen } = await lane(engine);
    const { json: reply } = await ask({ messages: THOUGHT });
    const count = await ask({ messages: THOUGHT }, "/count_tokens");
    expect([count.json, count.prompt_tokens]).toEqual([{ input_tokens: reply.usage.prompt_tokens }, 0]);
    const names = { reasoning_content: "Greet.", ...(engine === "vllm" && { reasoning: "Greet." }) };
    expect(seen().map(({ messages }) => messages[1])).toEqual([{ role: "assistant", content: "Hi", ...names }]);
  });
});

test("llama.cpp is given only the named tool, and must call it", async () => {
  const { ask, seen } = await lane("llama.cpp");
  await ask({ tools: TOOLS, tool_choice: tool("get_weather") });
  const unknown = await ask({ tools: TOOLS, tool_choice: tool("get_news") });
  expect(unknown).toMatchObject({ status: 400, json: { error: { param: "tool_choice" } } });
  expect(seen()).toMatchObject([{ tools: [tool("get_weather")], tool_choice: "required" }]);
});

test("vLLM's call of a named tool ends with tool_calls, and its text does not", async () => {
  const { ask } = await lane("vllm");
  const raw = [{ text: readFileSync(new URL("../fixtures/vllm-named-tool-call.sse", import.meta.url), "utf8") }];
  const named = { tools: TOOLS, tool_choice: tool("get_weather") };
  const whole = await ask({ ...named, stand_in: { raw } });
  const streamed = await ask({ ...named, stand_in: { raw }, stream: true });
  const last = [whole.json, eventsOf(streamed.text).at(-2), (await ask(named)).json];
  expect(last.map(({ choices }) => choices[0].finish_reason)).toEqual(["tool_calls", "tool_calls", "stop"]);
});

test("too large an output limit is lowered only where that was asked for, and only once", async () => {
  const { ask, seen } = await lane("vllm");
  expect((await ask({ max_tokens: 32_000 })).status).toBe(400);
  expect((await ask({ max_tokens: 2 }, CHAT, true)).completion_tokens).toBe(2);
  expect(await ask({ max_tokens: 250, stream: true }, CHAT, true)).toMatchObject({ status: 200, error: null });
  const tooLong = await ask({ max_tokens: 9, messages: [{ role: "user", content: "x".repeat(2000) }] }, CHAT, true);
  expect([tooLong.status, tooLong.error]).toEqual([400, expect.stringMatching(/context length/)]);
  expect(seen().map(({ max_tokens }) => max_tokens)).toEqual([32_000, 2, 250, undefined, 9, undefined]);
});

describe("an external server", () => {
  test("keeps an output limit that it refuses for another reason than its size", async () => {
    const { ask, seen } = await answering(400, { error: { message: "max_tokens must be at least 1" } });
    expect((await ask(CHAT, { messages: HELLO, max_tokens: 0 }, true)).status).toBe(400);
    expect(seen()).toHaveLength(1);
  });

  test("has its own refusal of tools put as ours, and is not asked to count", async () => {
    const { ask, seen } = await answering(400, { error: { message: "tiny:1b does not support tools" } });
    expect((await ask(CHAT, { messages: HELLO, tools: TOOLS })).json.error.code).toBe("tools_not_supported");
    expect((await ask("/count_tokens", { messages: HELLO })).json.error.code).toBe("count_not_supported");
    expect(seen()).toHaveLength(1);
  });

  test("gets both names of the reasoning field, and a developer's late words where they stood", async () => {
    const { ask, seen } = await answering(200, { choices: [] });
    const developer = { role: "developer", content: [{ type: "text", text: "Be brief." }] };
    await ask(CHAT, { messages: [{ role: "system", content: "Be kind." }, ...THOUGHT, developer] });
    expect(seen()[0].messages).toEqual([
      { role: "system", content: "Be kind." },
      ...HELLO,
      { role: "assistant", content: "Hi", reasoning: "Greet.", reasoning_content: "Greet." },
      { role: "user", content: [{ type: "text", text: "Hello" }, ...developer.content] },
    ]);
  });
});

describe("dimensions", () => {
  const base64 = (vector: number[]) => Buffer.from(Float32Array.from(vector).buffer).toString("base64");

  test.each([
    [[3, 4, 12], 2, [0.6, 0.8]],
    [base64([3, 4, 12]), 2, base64([0.6, 0.8])],
    [[3, 4], 2, [3, 4]],
    [[0, 0, 1], 2, [0, 0]],
  ])("%j cut to %i is %j", async (embedding, dimensions, expected) => {
    const { ask } = await answering(200, { model: "theirs", data: [{ embedding }], usage: { prompt_tokens: 3 } });
    expect(await ask("/embeddings", { input: "a", dimensions })).toMatchObject({
      json: { model: "m", data: [{ embedding: expected }] },
      prompt_tokens: 3,
    });
  });

  test("more than the model has is refused", async () => {
    const { ask } = await answering(200, { data: [{ embedding: [0.6, 0.8] }] });
    expect(await ask("/embeddings", { input: "a", dimensions: 3 })).toMatchObject({
      status: 400,
      json: { error: { param: "dimensions", message: expect.stringContaining("only 2") } },
    });
  });
});

describe("reranking", () => {
  const scores = [-8, 8, 1];
  const request = { query: "q", documents: ["a", { text: "b" }, "c"], top_n: 2 };

  test.for([
    { model: "theirs", results: scores.map((relevance_score, index) => ({ index, relevance_score })) },
    { data: scores.map((relevance_score, index) => ({ index, relevance_score, document: "x" })) },
    scores.map((score, index) => ({ index, score })),
  ])("has one shape (%#)", async (reply) => {
    const { ask, seen } = await answering(200, reply);
    expect((await ask("/rerank", request)).json).toEqual({
      model: "m",
      object: "list",
      results: [
        { index: 1, relevance_score: 8, document: { text: "b" } },
        { index: 2, relevance_score: 1, document: { text: "c" } },
      ],
      usage: { prompt_tokens: 0, total_tokens: 0 },
    });
    expect(seen()[0].documents).toEqual(["a", "b", "c"]);
    expect((await ask("/rerank", { ...request, return_documents: false })).text).not.toContain("document");
  });

  test("a reply without scores is a failure", async () => {
    const { ask } = await answering(200, { results: [{ index: 0, relevance_score: null }] });
    expect(await ask("/rerank", request)).toMatchObject({ status: 502, error: expect.stringMatching(/no scores/) });
  });
});
