import Anthropic from "@anthropic-ai/sdk";
import { Ollama } from "ollama";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { eventsOf, Fleet, HELLO } from "../harness/fleet.ts";
import { FollowedStream, recorded } from "../harness/followed-stream.ts";
import type { Run } from "../harness/run-laneway.ts";
import { numberedText, promptTokens } from "../stand-ins/engine/chunks.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";

const BREAKS = { tokens: 12, token_ms: 40, break_at: [6] };
const PROMPT_TOKENS = promptTokens({ messages: HELLO });

const fleet = new Fleet();
const agents: Record<string, Run> = {};
let standIns: StandIns;
let external: ExternalEngine;
let models: object[];

const other = (host: string) => (host === "a" ? "b" : "a");
const asked = async (id: string) =>
  (await external.requests())
    .filter(({ headers }) => headers["x-request-id"] === id)
    .map(({ body }) => JSON.parse(body));
const engineOf = (id: string) =>
  standIns.log().findLast((entry) => entry.event === "request" && entry.headers["x-request-id"] === id)!;

beforeAll(async () => {
  standIns = installStandIns(`${fleet.folder}/stand-ins`);
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  models = [
    ...["able", "defaults"].map((name) => ({ name, url: external.url, continues_messages: true })),
    { name: "unknown", url: external.url },
    { name: "managed", source: standIns.gguf("managed") },
  ];
  const add = async (name: string) => {
    agents[name] = await fleet.addHost({ name, models, drain_timeout: "1s" }, { env: standIns.env });
  };
  await Promise.all(["a", "b"].map(add));
  // Other dialects have no way to steer a stand-in.
  await fleet.admin("PUT", "/models/defaults", { default_parameters: { stand_in: BREAKS } });
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

describe.concurrent("an answer that breaks", () => {
  test("goes on in another lane as the same completion, and is charged once", async () => {
    const stream = await FollowedStream.chat(fleet, "able", BREAKS, { max_tokens: 10 });
    await stream.expectExact(10, "length");
    expect(eventsOf(stream.text).at(-2).usage.prompt_tokens).toBe(PROMPT_TOKENS);
    expect((await asked(stream.id))[1]).toMatchObject({
      messages: [...HELLO, { role: "assistant", content: numberedText(6) }],
      ...{ continue_final_message: true, add_generation_prompt: false, max_tokens: 4 },
    });
    await recorded(fleet, stream.id, {
      ...{ status: 200, provider: other(stream.provider), prompt_tokens: PROMPT_TOKENS, completion_tokens: 10 },
      attempts: [{ provider: stream.provider, cause: "broke_mid_answer" }],
    });
  });

  test("may break again, three times in all", async () => {
    const breaking = (break_at: number[]) => FollowedStream.chat(fleet, "able", { ...BREAKS, tokens: 30, break_at });
    const [thrice, more] = await Promise.all([breaking([6, 12, 18]), breaking([6, 12, 18, 24])]);
    await thrice.expectExact(30);
    expect((await more.expectBroken()).code).toBe("engine_failed");
    await recorded(fleet, more.id, { status: 502, completion_tokens: 24 });
  });

  test("goes on from a raw prompt", async () => {
    const body = { model: "able", prompt: "Count: ", stream: true, stand_in: BREAKS };
    const events = eventsOf(await (await fleet.call("POST", "/v1/completions", body)).text());
    expect([events.pop(), events.map(({ choices }) => choices[0].text).join("")]).toEqual(["[DONE]", numberedText(12)]);
  });

  test("goes on for Anthropic's client", async () => {
    const client = new Anthropic({ baseURL: fleet.edge.url, apiKey: fleet.edge.adminKey, maxRetries: 0 });
    const message = await client.messages.stream({ model: "defaults", max_tokens: 99, messages: HELLO }).finalMessage();
    const content = [{ type: "text", text: numberedText(12) }];
    expect(message).toMatchObject({ content, stop_reason: "end_turn", usage: { output_tokens: 12 } });
  });

  test("goes on for the Responses client", async () => {
    const response = await fleet.openai.responses.stream({ model: "defaults", input: "Hello" }).finalResponse();
    const output = [{ content: [{ text: numberedText(12) }] }];
    expect(response).toMatchObject({ status: "completed", output, usage: { output_tokens: 12 } });
  });

  test("goes on for Ollama's client", async () => {
    const client = new Ollama({ host: fleet.edge.url, headers: { authorization: `Bearer ${fleet.edge.adminKey}` } });
    const parts = await Array.fromAsync(await client.chat({ model: "defaults", messages: HELLO, stream: true }));
    expect(parts.map(({ message }) => message.content).join("")).toBe(numberedText(12));
    expect(parts.at(-1)).toMatchObject({ done_reason: "stop", eval_count: 12 });
  });

  test.each([
    ["a server is not known to continue", "unknown", {}],
    ["its form is bound", "able", { response_format: { type: "json_object" } }],
    ["it has several choices", "able", { n: 2 }],
  ])("ends with its own cause when %s", async (_, model, fields) => {
    const stream = await FollowedStream.chat(fleet, model, BREAKS, fields);
    expect((await stream.expectBroken()).message).toMatch(/connection to the engine was lost/);
    expect(await asked(stream.id)).toHaveLength(1);
    await recorded(fleet, stream.id, { status: 502, provider: stream.provider, completion_tokens: 6, estimated: true });
  });

  test.each([
    ["a tool call", { tool_calls: [{ index: 0, id: "c", function: { name: "f", arguments: "{" } }] }],
    ["reasoning", { reasoning_content: "Hm" }],
  ])("is not continued after %s", async (_, delta) => {
    const raw = [{ text: `data: ${JSON.stringify({ choices: [{ index: 0, delta }] })}\n\n` }, { delay_ms: 500 }];
    const stream = await FollowedStream.chat(fleet, "able", { raw });
    expect(eventsOf(await stream.done).at(-1).error.code).toBe("engine_failed");
    expect(await asked(stream.id)).toHaveLength(1);
  });
});

test("a client that leaves a continued answer stops its engine, and pays for both parts", async () => {
  const leaving = new AbortController();
  const fields = { stream: true, stand_in: { ...BREAKS, tokens: 100_000 } };
  const stream = new FollowedStream(await fleet.chat("able", fields, { signal: leaving.signal }));
  await expect.poll(() => stream.text).toContain("t9");
  leaving.abort();
  await expect.poll(async () => (await external.requests()).at(-1)!.closedEarly).toBe(true);
  const record = await recorded(fleet, stream.id, { status: 499, provider: other(stream.provider) });
  expect(record.completion_tokens).toBeGreaterThanOrEqual(10);
});

test("an engine that is killed in mid-answer is replaced by a lane that is not even loaded", async () => {
  const stream = await FollowedStream.chat(fleet, "managed", { tokens: 60, token_ms: 20 });
  process.kill(engineOf(stream.id).pid, "SIGKILL");
  await stream.expectExact(60);
  await recorded(fleet, stream.id, { status: 200, provider: other(stream.provider) });
});

test("an unstreamed request that is hung up on pays for what was generated", async () => {
  const leaving = new AbortController();
  const fields = { stand_in: { tokens: 100_000, token_ms: 5 }, user: "leaves" };
  fleet.chat("managed", fields, { signal: leaving.signal }).catch(() => {});
  const started = () => standIns.log().find((entry) => entry.event === "request" && entry.body.includes('"leaves"'));
  const { headers } = (await vi.waitUntil(started, { timeout: 20_000 })) as { headers: Record<string, string> };
  await (await fleet.chat("managed", { stand_in: { token_ms: 100 } })).text();
  leaving.abort();
  const record = await recorded(fleet, headers["x-request-id"]!, { status: 499, estimated: true });
  expect(Math.min(record.completion_tokens, record.prompt_tokens)).toBeGreaterThan(0);
});

test.each(["SIGKILL", "SIGTERM"] as const)("an agent that is restarted with %s is not waited for", async (signal) => {
  const stream = await FollowedStream.chat(fleet, "able", { tokens: 150, token_ms: 20 });
  const name = stream.provider;
  await agents[name]!.stop(signal);
  agents[name] = fleet.runAgent({ name, models, drain_timeout: "1s" }, null, { env: standIns.env });
  await stream.expectExact(150);
  const record = await recorded(fleet, stream.id, { status: 200, provider: other(name), completion_tokens: 150 });
  expect(record.duration_ms).toBeLessThan(30_000);
  await agents[name].waitFor(/Connected to/);
});
