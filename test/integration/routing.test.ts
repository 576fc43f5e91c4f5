import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import type { RequestItem } from "../../schema/request-record.ts";
import { Fleet, HELLO } from "../harness/fleet.ts";
import { fail, StandInCloud } from "../stand-ins/cloud.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";

const ENDLESS = { stream: true, stand_in: { token_ms: 20, tokens: 100_000 } };
const fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
const cloud = new StandInCloud();
/** Behind a host, as an external server that a test can make fail. */
const flaky = new StandInCloud();
let engine: ExternalEngine;
let clients = new AbortController();

const providerOf = async (pending: Promise<Response>) => (await pending).headers.get("x-laneway-provider");
const setModel = (name: string, settings: object) =>
  fleet.admin("PUT", `/models/${encodeURIComponent(name)}`, settings);
const occupy = (model: string) => fleet.chat(model, ENDLESS, { signal: clients.signal });
const explain = (model: string, more = {}) => fleet.admin("POST", "/explain", { model, messages: HELLO, ...more });

async function recordOf(response: Response): Promise<RequestItem> {
  const find = () => fleet.call("GET", `/admin/v1/requests/${response.headers.get("x-request-id")}`);
  await expect.poll(async () => (await find()).status).toBe(200);
  return (await find()).json();
}

beforeAll(async () => {
  [engine] = await Promise.all([startExternalEngine(), fleet.start(), cloud.start(), flaky.start()]);
  const served = (name: string, more = {}) => ({ name, url: engine.url, ...more });
  const shared = [served("both"), served("narrow", { parallel: 1 }), served("llama3:8b")];
  const own = [
    served("spills", { parallel: 1 }),
    served("coder"),
    served("poet"),
    served("embedder", { type: "embedding" }),
  ];
  await Promise.all([
    fleet.addHost({
      name: "a",
      labels: { site: "lab" },
      models: [...shared, ...own, { name: "shaky", url: flaky.baseUrl }],
    }),
    fleet.addHost({ name: "b", models: shared }),
  ]);
  const models = [{ name: "spills" }, { name: "remote" }, { name: "remote-embedder", type: "embedding" }];
  await fleet.admin("POST", "/providers", { name: "sky", kind: "cloud", base_url: cloud.baseUrl, models });
});
afterEach(() => {
  clients.abort();
  clients = new AbortController();
});
afterAll(() => Promise.all([fleet.stop(), engine.stop(), cloud.stop(), flaky.stop()]));

describe("names", () => {
  test("an alias gets its model's default parameters, unless the client sends its own", async () => {
    await setModel("coder", { aliases: ["best"], default_parameters: { temperature: 0.2, max_tokens: 3, top_p: 0.9 } });
    const response = await fleet.chat("best", { top_p: 1, max_completion_tokens: 2 });
    expect([response.headers.get("x-laneway-model"), (await response.json()).model]).toEqual(["coder", "coder"]);
    const sent = JSON.parse((await engine.requests()).at(-1)!.body);
    expect(sent).toEqual({ model: "coder", messages: HELLO, temperature: 0.2, top_p: 1, max_completion_tokens: 2 });
    expect(await fleet.openai.models.retrieve("best")).toMatchObject({ id: "best", alias_of: "coder" });
  });

  test("provider:model pins a provider, and a name with a colon still resolves", async () => {
    const pinned = ["a:both", "b:both", "b:llama3:8b", "sky:spills"].map((model) => providerOf(fleet.chat(model)));
    expect(await Promise.all(pinned)).toEqual(["a", "b", "b", "sky"]);
    expect([(await fleet.chat("llama3:8b")).status, (await fleet.chat("b:coder")).status]).toEqual([200, 404]);
  });

  test("a request with no model gets the default one", async () => {
    await fleet.admin("PATCH", "/settings", { default_models: { chat: "poet" } });
    const response = await fleet.call("POST", "/v1/chat/completions", { messages: HELLO });
    expect(response.headers.get("x-laneway-model")).toBe("poet");
  });
});

describe("choosing a host", () => {
  test("new conversations spread, and the turns of each stay together", async () => {
    const homes = await Promise.all(
      Array.from({ length: 24 }, async (_, index) => {
        const messages = [{ role: "user", content: `Story ${index}. ${"Once upon a time. ".repeat(100)}` }];
        const hosts = new Set();
        for (let turn = 0; turn < 3; turn++) {
          hosts.add(await providerOf(fleet.chat("both", { messages })));
          messages.push({ role: "assistant", content: "Go on." }, { role: "user", content: "And then?" });
        }
        return [...hosts].join();
      }),
    );
    expect([...new Set(homes)].sort()).toEqual(["a", "b"]);
  });

  test("a queued request moves to the host that falls free", async () => {
    await occupy("a:narrow");
    const onB = new AbortController();
    await fleet.chat("b:narrow", ENDLESS, { signal: onB.signal });
    // Draining b makes the request queue at a.
    await fleet.admin("POST", "/providers/b/drain");
    const queued = fleet.chat("narrow");
    await expect
      .poll(async () => (await fleet.provider("a"))!.deployments.find(({ queued }) => queued > 0))
      .toBeDefined();
    await fleet.admin("POST", "/providers/b/resume");
    onB.abort();
    expect(await recordOf(await queued)).toMatchObject({
      provider: "b",
      attempts: [{ provider: "a", cause: "moved" }],
    });
  });

  test("a selector keeps a model to the hosts with its labels", async () => {
    await setModel("llama3:8b", { selector: { site: "lab" } });
    expect(await explain("llama3:8b")).toMatchObject({
      provider: "a",
      candidates: [
        { provider: "a", tier: "warm", rejected: null },
        { provider: "b", rejected: "selector" },
      ],
    });
  });
});

describe("failing over", () => {
  beforeAll(() => setModel("shaky", { fallbacks: ["remote"] }));

  test.each([true, false])("a failure before the first byte is unseen, with stream %s", async (stream) => {
    flaky.script(null, fail(500, "Out of cheese"));
    const response = await fleet.chat("shaky", { stream });
    expect([response.status, await response.text()]).toEqual([200, expect.stringContaining("the cloud")]);
    expect(await recordOf(response)).toMatchObject({
      ...{ requested_model: "shaky", model: "remote", provider: "sky", status: 200 },
      attempts: [{ model: "shaky", provider: "a", status: 500 }],
    });
  });

  test.each([400, 500])("a client's own error is not retried, even as a %i", async (status) => {
    const before = cloud.requests.length;
    flaky.script(null, fail(status, "This model's maximum context length is 8 tokens"));
    const response = await fleet.chat("shaky");
    expect([response.status, cloud.requests.length]).toEqual([400, before]);
    expect(await recordOf(response)).toMatchObject({ provider: "a", status: 400, attempts: [] });
  });

  test("when all fail, the client gets the first failure with its real status", async () => {
    flaky.script(null, fail(503, "Out of cheese"));
    cloud.script(null, fail(500, "Out of sky"));
    const response = await fleet.chat("shaky", { stream: true });
    expect([response.status, (await response.json()).error.message]).toEqual([503, "Out of cheese"]);
    expect(await recordOf(response)).toMatchObject({
      provider: null,
      attempts: [{ provider: "a" }, { provider: "sky" }],
    });
  });
});

describe("clouds", () => {
  test("take only what no host would start in time", async () => {
    await fleet.admin("PUT", "/policies/hasty", { overflow_after_s: 0 });
    const hasty = () => providerOf(fleet.chat("spills", {}, { headers: { "x-laneway-policy": "hasty" } }));
    expect(await hasty()).toBe("a");
    await occupy("a:spills");
    expect(await hasty()).toBe("sky");
  });

  test("never see a local prompt: not by name, pin, fallback, overflow, auto or embedding", async () => {
    await setModel("remote", { description: "Far away" });
    await fleet.admin("PATCH", "/settings", { embedding_model: "remote-embedder" });
    await fleet.admin("PUT", "/policies/private", { privacy: "local", overflow_after_s: 0 });
    const { key } = await fleet.admin("POST", "/keys", { name: "local", privacy: "local" });
    await occupy("a:spills");
    const before = cloud.requests.length;
    for (const [caller, policy] of [
      [key, "hasty"],
      [undefined, "private"],
    ]) {
      const statuses = [];
      flaky.script(null, fail(500, "Out of cheese"));
      for (const model of ["remote", "sky:spills", "shaky", "spills", "auto"]) {
        const headers = { "x-laneway-policy": policy, "x-laneway-max-wait": "0.3" };
        statuses.push((await fleet.chat(model, {}, { key: caller, headers })).status);
      }
      expect(statuses).toEqual([403, 403, 500, 503, 200]);
    }
    expect(cloud.requests.length).toBe(before);
    await fleet.chat("auto");
    expect(cloud.requests.slice(before).map(({ path }) => path)).toContain("/v1/embeddings");
  });
});

test("a request cannot choose a policy that is looser about clouds than the default one", async () => {
  const { key } = await fleet.admin("POST", "/keys", { name: "plain" });
  const bound = await fleet.admin("POST", "/keys", { name: "trusted", policy: "hasty" });
  const headers = { "x-laneway-policy": "hasty" };
  for (const strict of [{ privacy: "eu_cloud" }, { cloud: "never" }]) {
    await fleet.admin("PUT", "/policies/default", strict);
    const statuses = [key, bound.key].map(
      async (each) => (await fleet.chat("remote", {}, { key: each, headers })).status,
    );
    expect(await Promise.all(statuses)).toEqual([403, 200]);
  }
  await fleet.admin("DELETE", "/policies/default");
});

describe("auto", () => {
  test("follows the prompt's tags, within the policy's models and the request's needs", async () => {
    await fleet.admin("PATCH", "/settings", { embedding_model: "embedder" });
    await setModel("coder", { tags: ["python"], capabilities: ["tools"], description: "Programs" });
    await setModel("poet", { tags: ["sonnet"], capabilities: [], description: "Verse" });
    await fleet.admin("PUT", "/policies/pair", { models: ["coder", "poet"] });
    const { id, key } = await fleet.admin("POST", "/keys", { name: "bound", policy: "pair" });
    const chosen = async (content: string, more = {}) =>
      (await fleet.chat("auto", { messages: [{ role: "user", content }], ...more }, { key })).headers.get(
        "x-laneway-model",
      );
    const tools = [{ type: "function", function: { name: "f" } }];
    expect([await chosen("Fix my Python"), await chosen("A sonnet"), await chosen("A sonnet", { tools })]).toEqual([
      "coder",
      "poet",
      "coder",
    ]);
    expect(await explain("auto", { key_id: id, tools })).toMatchObject({ policy: "pair", model: "coder" });
    expect((await fleet.chat("auto", {}, { key, headers: { "x-laneway-policy": "hasty" } })).status).toBe(403);
  });
});

describe("records", () => {
  test("keep what explain says, with tokens and times, newest first", async () => {
    const { model, provider, error, ...decision } = await explain("poet");
    const response = await fleet.chat("poet");
    const times = { queue_ms: expect.any(Number), ttft_ms: expect.any(Number) };
    const record = await recordOf(response);
    expect(record).toMatchObject({ model, provider, error, decision, status: 200, completion_tokens: 5, ...times });
    expect((await fleet.admin("GET", "/requests?limit=1")).data).toEqual([record]);
  });

  test("are kept of a hang-up, a broken stream and a refusal", async () => {
    const left = await occupy("poet");
    clients.abort();
    const broken = await fleet.chat("poet", { stream: true, stand_in: { then: "reset" } });
    const records = await Promise.all([left, broken, await fleet.chat("nothing")].map(recordOf));
    expect(records.map(({ status, provider }) => [status, provider])).toEqual([
      [499, "a"],
      [502, "a"],
      [404, null],
    ]);
  });
});
