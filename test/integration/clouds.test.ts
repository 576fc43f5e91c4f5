import type { ServerResponse } from "node:http";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { eventsOf, Fleet, HELLO, readRest, readUntil, textOf } from "../harness/fleet.ts";
import { CLOUD_USAGE, event, fail, redirect, StandInCloud, streamThen, succeed } from "../stand-ins/cloud.ts";

const [A, B, C] = ["sk-Qm4vTz81LpXe7RwK-aaaa", "sk-Hn2cYd59GsUb3JfV-bbbb", "sk-Zt6kWo07MiNa4EyD-cccc"] as const;
const TENANT = "tenant-93hx72kq";
const HOUR = { "retry-after": "3600" };

const fleet = new Fleet({
  LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1",
  LANEWAY_SECRET_KEY: "the-first-secret-key-0123456789abcdef",
});
let count = 0;

beforeAll(() => fleet.start());
afterAll(() => fleet.stop());

async function standIn(keys: string[]): Promise<StandInCloud> {
  const cloud = await new StandInCloud(keys).start();
  onTestFinished(() => cloud.stop());
  return cloud;
}

/** A provider with a model of its own, so that tests share nothing but the edge. It takes the keys A and B. */
async function addCloud(fields: (cloud: StandInCloud) => object = () => ({})) {
  const cloud = await standIn([A, B]);
  const [name, model] = [`cloud-${++count}`, `model-${count}`];
  const models = [{ name: model, upstream_model: "gpt x" }];
  const settings = { name, kind: "cloud", base_url: cloud.baseUrl, api_keys: [A], models, ...fields(cloud) };
  await fleet.admin("POST", "/providers", settings);
  const item = () => fleet.admin("GET", `/providers/${name}`);
  return { cloud, name, model, item, keysUsed: () => cloud.requests.map(({ key }) => key) };
}

async function recordOf(model: string): Promise<any> {
  const find = async () =>
    (await fleet.admin("GET", "/requests?limit=200")).data.filter((each: any) => each.requested_model === model);
  await expect.poll(find).toHaveLength(1);
  return (await find())[0];
}

async function statusOf(pending: Promise<Response>): Promise<number> {
  const response = await pending;
  await response.text();
  return response.status;
}

async function errorOf(pending: Promise<Response>): Promise<any> {
  const response = await pending;
  return { status: response.status, ...((await response.json()) as any).error };
}

test("a cloud answers like a host, and is sent only what is meant for it", async () => {
  const { cloud, name, model } = await addCloud(() => ({ headers: { "x-tenant": TENANT } }));
  const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
  const body = `{"model":"${model}","messages":${JSON.stringify(HELLO)},"seed":9223372036854775807,"stream":true}`;
  const response = await fleet.call("POST", "/v1/chat/completions", body, { headers: { traceparent, cookie: "a=b" } });
  expect(Object.fromEntries(response.headers)).toMatchObject({
    "content-type": "text/event-stream",
    "x-laneway-provider": name,
    "x-laneway-model": model,
    "server-timing": expect.stringMatching(/^queue;dur=\d+, engine;dur=\d+$/),
  });
  const events = eventsOf(await response.text());
  expect(textOf(events)).toBe("Hello from the cloud");
  expect(events.map((each) => each.model ?? each)).toEqual([model, model, model, "[DONE]"]);

  const [seen] = cloud.requests;
  expect(seen).toMatchObject({ key: A, body: { model: "gpt x" }, headers: { traceparent, "x-tenant": TENANT } });
  expect(seen?.text).toContain('"seed":9223372036854775807');
  expect(seen?.headers.cookie).toBeUndefined();
  const id = response.headers.get("x-request-id");
  expect(await recordOf(model)).toMatchObject({
    id,
    provider: name,
    status: 200,
    prompt_tokens: 11,
    completion_tokens: 5,
  });
});

test("OpenAI's client gets chat and text completions, and usage when it asks", async () => {
  const { model } = await addCloud();
  const chat = await fleet.openai.chat.completions.create({ model, messages: HELLO });
  expect(chat).toMatchObject({
    model,
    usage: CLOUD_USAGE,
    choices: [{ message: { content: "Hello from the cloud" } }],
  });
  const stream_options = { include_usage: true };
  const chunks = await Array.fromAsync(
    await fleet.openai.completions.create({ model, prompt: "Hi", stream: true, stream_options }),
  );
  expect(chunks.at(-1)).toMatchObject({ model, choices: [], usage: CLOUD_USAGE });
});

test.each([
  [undefined, "/openai/v1/chat/completions"],
  ["2024-10-21", "/openai/deployments/gpt%20x/chat/completions?api-version=2024-10-21"],
])("Azure with the version %s is called at %s", async (api_version, path) => {
  const { cloud, model } = await addCloud(({ origin }) => ({ api: "azure", base_url: origin, api_version }));
  expect(textOf(eventsOf(await (await fleet.chat(model, { stream: true })).text()))).toBe("Hello from the cloud");
  expect(cloud.requests).toMatchObject([{ path, key: A }]);
  expect(cloud.requests[0]?.headers.authorization).toBeUndefined();
});

test("keys take turns, and one that is limited or refused is passed over unseen", async () => {
  const { cloud, model, item, keysUsed } = await addCloud(() => ({ api_keys: [A, B, C] }));
  cloud.script(A, succeed(), fail(429, "Slow down", HOUR));
  for (let sent = 0; sent < 4; sent++) expect(await statusOf(fleet.chat(model))).toBe(200);
  expect(keysUsed()).toEqual([A, B, C, A, B, B]);
  expect((await item()).keys).toMatchObject([
    { hint: "****aaaa", state: "rate_limited" },
    { hint: "****bbbb", state: "ready", until: null },
    { hint: "****cccc", state: "refused" },
  ]);
});

test("a cloud whose keys are all limited says when to come back, and is left alone until they are replaced", async () => {
  const { cloud, name, model, item, keysUsed } = await addCloud();
  cloud.script(A, fail(429, "Slow down", { "retry-after-ms": "600000" }));
  const response = await fleet.chat(model);
  expect([response.status, await response.text()]).toEqual([429, expect.stringContaining("Slow down")]);
  expect(Number(response.headers.get("retry-after"))).toBeGreaterThan(500);
  expect(await statusOf(fleet.chat(model))).toBeGreaterThanOrEqual(429);
  expect(await item()).toMatchObject({ status: "offline", unavailable_cause: "rate_limited" });

  await fleet.admin("PATCH", `/providers/${name}`, { api_keys: [B] });
  expect(await statusOf(fleet.chat(model))).toBe(200);
  expect(keysUsed()).toEqual([A, B]);
});

test("a key whose allowance is used up rests before it meets a 429", async () => {
  const { cloud, model, item } = await addCloud(() => ({ api_keys: [A, B] }));
  cloud.script(A, succeed({ "x-ratelimit-remaining-requests": "0", "x-ratelimit-reset-requests": "6m0s" }));
  expect(await statusOf(fleet.chat(model, { stream: true }))).toBe(200);
  await expect.poll(item).toMatchObject({ status: "online", keys: [{ state: "rate_limited" }, { state: "ready" }] });
});

test("failures open the circuit, and clients' own errors do not", async () => {
  const { cloud, model, item } = await addCloud(() => ({ api_keys: [A] }));
  const tooLong = fail(500, "This model's maximum context length is 8 tokens", {}, { param: "messages" });
  cloud.script(A, ...Array(6).fill(tooLong), ...Array(5).fill(fail(503, "Down")));
  for (let sent = 0; sent < 6; sent++)
    expect(await errorOf(fleet.chat(model))).toMatchObject({ status: 400, param: "messages" });
  for (let sent = 0; sent < 5; sent++) expect(await errorOf(fleet.chat(model))).toMatchObject({ code: "cloud_failed" });
  expect(await item()).toMatchObject({ unavailable_cause: "circuit_open" });
  expect([await statusOf(fleet.chat(model)), cloud.requests.length]).toEqual([503, 11]);
});

test.each([
  ["a 500", fail(500, "Down")],
  ["a 404", fail(404, "No such deployment")],
  ["a refused key", fail(403, "Forbidden")],
  ["a cut connection", (response: ServerResponse) => response.destroy()],
  ["a stream that ends before its first token", streamThen([], (response) => response.end())],
  ["a web page", (response: ServerResponse) => response.end("<html>")],
])("after %s the next provider answers, and there is one record", async (_, step) => {
  const [first, second] = [await addCloud(), await addCloud()];
  await fleet.admin("PUT", `/models/${first.model}`, { fallbacks: [second.model] });
  first.cloud.script(A, step);
  const response = await fleet.chat(first.model, { stream: true });
  expect(textOf(eventsOf(await response.text()))).toBe("Hello from the cloud");
  expect(await recordOf(first.model)).toMatchObject({
    status: 200,
    provider: second.name,
    attempts: [{ provider: first.name }],
  });
});

test.each([
  ["is cut", (response: ServerResponse) => response.destroy()],
  ["ends with no finish", (response: ServerResponse) => response.end("data: [DONE]\n\n")],
  ["tells of an error", (response: ServerResponse) => response.end(event({ error: { message: `Bad ${A}` } }))],
])("a stream that %s ends with an error event", async (_, breakOff) => {
  const { cloud, model } = await addCloud();
  const upstream = new Promise<ServerResponse>((resolve) => cloud.script(A, streamThen(["one"], resolve)));
  const response = await fleet.chat(model, { stream: true });
  await readUntil(response, /"one".*\n\n/);
  breakOff(await upstream);
  const rest = await readRest(response);
  expect(eventsOf(rest)).toMatchObject([{ error: { type: "server_error" } }]);
  expect(rest).not.toContain(A);
  expect(await recordOf(model)).toMatchObject({ status: 502, completion_tokens: 1 });
});

test.each([
  ["before the headers", true, () => {}, 0],
  ["before the first token", true, streamThen([]), 0],
  ["in a silent stream", true, streamThen(["one", "two"]), 2],
  ["on an unstreamed request", false, () => {}, 0],
])("a hang-up %s closes the cloud's connection, and is logged", async (_, stream, step, tokens) => {
  const { cloud, name, model } = await addCloud();
  cloud.script(A, step);
  const client = new AbortController();
  const pending = fleet.chat(model, { stream }, { signal: client.signal });
  pending.catch(() => {});
  if (tokens > 0) await readUntil(await pending, /two/);
  await expect.poll(() => cloud.requests).toHaveLength(1);
  client.abort();
  await expect.poll(() => cloud.requests[0]?.closedEarly, { timeout: 4000 }).toBe(true);
  expect(await recordOf(model)).toMatchObject({ status: 499, provider: name, completion_tokens: tokens });
});

test("secrets that a cloud echoes reach neither the client, the record nor the log", async () => {
  const { cloud, model, item } = await addCloud(() => ({ headers: { "x-tenant": TENANT } }));
  const echo = (status: number) => fail(status, `No good: ${A} of ${TENANT}`, {}, { seen: { key: A } });
  cloud.script(A, echo(400), echo(500), echo(429));
  const shown: unknown[] = [];
  for (let sent = 0; sent < 3; sent++) shown.push(await errorOf(fleet.chat(model)));
  const records = async () => JSON.stringify(await fleet.admin("GET", "/requests")).match(/No good[^"]*/g);
  await expect.poll(records).toHaveLength(3);
  expect(shown[0]).toMatchObject({ message: "No good: [redacted] of [redacted]" });
  const everything = JSON.stringify([shown, await records(), await item(), fleet.edge.output()]);
  expect(everything).not.toMatch(new RegExp(`${A}|${TENANT}`));
});

test("redirects are bounded and checked, and another origin gets no secret", async () => {
  const { cloud, model, item, keysUsed } = await addCloud(() => ({ headers: { "x-tenant": TENANT } }));
  const [open, locked] = [await standIn([]), await standIn([A])];
  const again = redirect("/v1/chat/completions", 308);
  cloud.script(A, again, redirect(`${open.baseUrl}/chat/completions`));
  expect([await statusOf(fleet.chat(model)), keysUsed()]).toEqual([200, [A, A]]);
  expect(open.requests).toMatchObject([{ key: null, body: { messages: HELLO } }]);
  expect(open.requests[0]?.headers["x-tenant"]).toBeUndefined();

  const withPassword = redirect(`${open.baseUrl.replace("//", "//user:pass@")}/chat/completions`);
  cloud.script(A, redirect(`${locked.baseUrl}/chat/completions`), withPassword, again, again, again, again);
  for (const code of ["cloud_redirected", "cloud_url_refused", "cloud_redirected"]) {
    expect(await errorOf(fleet.chat(model))).toMatchObject({ status: 502, code });
  }
  expect([open.requests.length, (await item()).keys[0].state]).toEqual([1, "ready"]);
});

test("a test tells of each key, and a removed cloud is called no more", async () => {
  const { cloud, name, model } = await addCloud(() => ({ api_keys: [A, C] }));
  cloud.script(A, fail(400, "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead."));
  const result = await fleet.admin("POST", `/providers/${name}/test`);
  expect(result).toMatchObject({
    ok: false,
    keys: [
      { hint: "****aaaa", ok: true, status: 200 },
      { hint: "****cccc", ok: false, status: 401 },
    ],
  });
  expect(JSON.stringify(result)).not.toContain(C);
  await fleet.admin("DELETE", `/providers/${name}`);
  expect([await statusOf(fleet.chat(model)), cloud.requests.length]).toEqual([404, 3]);
});

test("a key's rest outlasts a restart, the encryption key can be replaced, and a URL is checked at each call", async () => {
  const { cloud, model, item, keysUsed } = await addCloud(() => ({ api_keys: [A, B] }));
  const restart = async (env: NodeJS.ProcessEnv) => {
    await fleet.edge.stop();
    fleet.edgeEnv = { LANEWAY_SECRET_KEY: "the-second-secret-key-0123456789abcdef", ...env };
    await fleet.start();
  };
  cloud.script(A, fail(429, "Slow down", HOUR));
  expect(await statusOf(fleet.chat(model))).toBe(200);

  await restart({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1", LANEWAY_OLD_SECRET_KEY: fleet.edgeEnv.LANEWAY_SECRET_KEY });
  expect(await statusOf(fleet.chat(model))).toBe(200);
  await fleet.admin("POST", "/secrets/reseal");

  await restart({});
  expect((await item()).keys).toMatchObject([{ state: "rate_limited" }, { state: "ready" }]);
  expect(await errorOf(fleet.chat(model))).toMatchObject({ status: 502, code: "cloud_url_refused" });
  expect(keysUsed()).toEqual([A, B, B]);
});
