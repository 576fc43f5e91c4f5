import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { HELLO, readUntil } from "../harness/fleet.ts";
import { addTeam, outcomeOf } from "../harness/people.ts";
import { MODELS, PricedFleet } from "../harness/priced-fleet.ts";
import { streamThen } from "../stand-ins/cloud.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const fleet = new PricedFleet();
const ENDLESS = { stream: true, stand_in: { tokens: 3, then: "hang" } };

beforeAll(() => fleet.setUp());
afterAll(() => fleet.stop());

async function useOf(id: string): Promise<any[]> {
  return (await fleet.admin("GET", "/budgets")).data.find((each: any) => each.id === id).limits;
}

/** Those that pass go on running until all have been answered. */
async function passing(count: number, keyOf: (index: number) => string, fields: object = {}): Promise<number> {
  const leaving = new AbortController();
  const responses = await Promise.all(
    Array.from({ length: count }, (_, index) =>
      fleet.chat("on-host", { ...ENDLESS, ...fields }, { key: keyOf(index), signal: leaving.signal }),
    ),
  );
  leaving.abort();
  expect(responses.filter(({ status }) => status !== 200 && status !== 429)).toEqual([]);
  return responses.filter(({ ok }) => ok).length;
}

test.each([{ concurrent: 5 }, { requests_per_minute: 5 }])("of 50 at once against %o, 5 pass", async (limits) => {
  const { key } = await fleet.addKey({ limits });
  expect(await passing(50, () => key)).toBe(5);
});

test("a team's limit binds its keys together, and no other team", async () => {
  const team = await addTeam(fleet, "shared", { limits: { concurrent: 5 } });
  const keys = await Promise.all([1, 2, 3].map(() => fleet.addKey({ team_id: team.id })));
  expect(await passing(50, (index) => keys[index % 3]!.key)).toBe(5);
  expect(await passing(8, () => fleet.edge.adminKey)).toBe(8);
});

test.each([
  [{ spend_per_day: 300 }, { max_tokens: 100 }],
  [{ spend_per_month: 30 }, {}],
  [{ tokens_per_day: 150 }, { max_tokens: 100 }],
  [{ tokens_per_day: 150 }, { max_tokens: 25, n: 4 }],
  [{ tokens_per_minute: 20 }, {}],
])("with room in %o for one request of %o, one of eight at once passes", async (limits, fields) => {
  const { key } = await fleet.addKey({ limits });
  expect(await passing(8, () => key, fields)).toBe(1);
});

describe.each(MODELS)("%s, with a limit of one at once", (model) => {
  test("a client that sends one request after another is never refused, however each ends", async () => {
    const { key } = await fleet.addKey({ limits: { concurrent: 1, tokens_per_day: 1000 } });
    const anthropic = { model, max_tokens: 9, messages: HELLO, stream: true };
    for (let round = 0; round < 5; round++) {
      expect(await fleet.ask(key, model)).toBe(200);
      await readUntil(await fleet.chat(model, { stream: true }, { key }), /\[DONE]/);
      expect(await fleet.ask(key, "no-such-model")).toBe(404);
      expect(await outcomeOf(fleet.call("POST", "/v1/messages", anthropic, { key }))).toBe("200");
    }
  });

  test("a hang-up frees the slot, and is charged for what was generated", async () => {
    const { id, key } = await fleet.addKey({ limits: { concurrent: 1, spend_per_day: 5000 } });
    fleet.cloud.script(null, ...(model === "on-cloud" ? [streamThen(["a ", "b ", "c "])] : []));
    const leaving = new AbortController();
    const fields = model === "on-cloud" ? { stream: true } : ENDLESS;
    const response = await fleet.chat(model, fields, { key, signal: leaving.signal });
    await readUntil(response, /("content":"[^"].*){3}/s);
    expect(await useOf(id)).toMatchObject([{ used: 1 }, { used: 0, reserved: 2050 }]);
    leaving.abort();
    const cut = { outcome: "cancelled", estimated: true, prompt_tokens: 2, completion_tokens: 3, cost: 8 };
    await fleet.recordOf(response, cut);
    expect(await useOf(id)).toMatchObject([{ used: 0 }, { used: 8, reserved: 0 }]);
  });
});

describe("a hang-up on a managed engine", () => {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`);
  const logOf = (event: string) => standIns.log().filter((entry) => entry.event === event);
  const queued = async () =>
    (await fleet.provider("managed"))?.deployments.find(({ model }) => model === "mute")?.queued;

  beforeAll(async () => {
    const models = Object.entries({ mute: { prefillMs: 600_000 }, halting: { tokenMs: 600_000 } }).map(
      ([name, behaviour]) => ({ name, parallel: 1, memory: "1000 MiB", source: standIns.gguf(name, behaviour) }),
    );
    await fleet.addHost({ name: "managed", models }, { env: standIns.env });
  });

  /** Returns the request's record, once the engine has stopped and the key's one slot is free. */
  async function hangUp(path: string, body: object, moment: (response: Promise<Response>) => Promise<unknown>) {
    const { id, key } = await fleet.addKey({ limits: { concurrent: 1 } });
    const leaving = new AbortController();
    const response = fleet.call("POST", path, body, { key, signal: leaving.signal });
    response.catch(() => {});
    await moment(response);
    leaving.abort();
    const records = async () => (await fleet.admin("GET", `/requests?key=${id}`)).data;
    await expect.poll(records).toMatchObject([{ outcome: "cancelled" }]);
    await expect.poll(() => useOf(id)).toMatchObject([{ used: 0 }]);
    return (await records())[0];
  }

  const engineIsIdle = () => expect.poll(() => logOf("request").length - logOf("closed_early").length).toBe(0);
  const engineIsBusy = () => expect.poll(() => logOf("request").length - logOf("closed_early").length).toBe(1);

  test.each([
    ["/v1/messages", { messages: HELLO, max_tokens: 9 }],
    ["/v1/responses", { input: "Hello" }],
    ["/api/chat", { messages: HELLO }],
  ])("by %s stops it, frees the slot and is recorded, at any moment", async (path, fields) => {
    const holder = new AbortController();
    fleet.chat("mute", {}, { signal: holder.signal }).catch(() => {});
    await engineIsBusy();
    const inQueue = () => expect.poll(queued).toBe(1);
    expect(await hangUp(path, { ...fields, model: "mute", stream: true }, inQueue)).toMatchObject({ prompt_tokens: 0 });
    holder.abort();
    await engineIsIdle();
    const midStream = async (response: Promise<Response>) => readUntil(await response, /t0/);
    for (const [model, stream, moment, charged] of [
      ["mute", true, engineIsBusy, { completion_tokens: 0 }],
      ["halting", true, midStream, { completion_tokens: 1 }],
      ["halting", false, engineIsBusy, {}],
    ] as const) {
      expect(await hangUp(path, { ...fields, model, stream }, moment)).toMatchObject({ prompt_tokens: 2, ...charged });
      await engineIsIdle();
    }
  });

  test("is charged for the tokens of an unstreamed reply", async () => {
    // Nothing shows when the agent has read the first token, so a hang-up that came before it is repeated.
    const body = { model: "halting", messages: HELLO };
    const charged = async () => {
      await engineIsIdle();
      return (await hangUp("/v1/chat/completions", body, engineIsBusy)).completion_tokens;
    };
    await expect.poll(charged).toBe(1);
  });
});

test("a refusal names the limit and says when to come back, in each dialect", async () => {
  const { key } = await fleet.addKey({ limits: { requests_per_minute: 1, tokens_per_minute: 5000 } });
  const first = await fleet.chat("on-host", { max_tokens: 98 }, { key });
  expect(Object.fromEntries(first.headers)).toMatchObject({
    "x-ratelimit-limit-requests": "1",
    "x-ratelimit-remaining-requests": "0",
    "x-ratelimit-remaining-tokens": "4900",
    "x-laneway-provider": "host",
  });
  const message = expect.stringContaining("This key's limit requests_per_minute is 1");
  const body = { model: "on-host", messages: HELLO, max_tokens: 5 };
  for (const [path, shape] of [
    ["/v1/chat/completions", { error: { type: "rate_limit_error", code: "rate_limit_exceeded", message } }],
    ["/v1/messages", { type: "error", error: { type: "rate_limit_error", message } }],
    ["/api/chat", { error: message }],
  ] as const) {
    const response = await fleet.call("POST", path, body, { key });
    expect([response.status, await response.json()]).toMatchObject([429, shape]);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "retry-after": expect.stringMatching(/^(60|[1-5]\d)$/),
      "x-ratelimit-reset-requests": expect.stringMatching(/^\d+s$/),
      "x-laneway-limit": "key.requests_per_minute",
    });
    await fleet.recordOf(response, { status: 429, outcome: "limited", route: path, requested_model: "on-host" });
  }
});

test("a request that could never fit is told what to change, and not to try again", async () => {
  const { key } = await fleet.addKey({ limits: { tokens_per_minute: 100 } });
  const response = await fleet.chat("on-host", { max_tokens: 500 }, { key });
  expect(response.headers.get("x-should-retry")).toBe("false");
  const error = { code: "request_exceeds_limit", message: expect.stringMatching(/may take 502.*lower max_tokens/) };
  expect([response.status, await response.json()]).toMatchObject([429, { error }]);
  expect(await fleet.ask(key, "on-host", { max_tokens: 50 })).toBe(200);
});

test("a budget reserves at the price of the dearest model that may answer", async () => {
  await fleet.admin("PUT", "/models/free", { fallbacks: ["on-cloud"] });
  const { key } = await fleet.addKey({ limits: { spend_per_day: 100 } });
  expect(await outcomeOf(fleet.chat("free", { max_tokens: 100 }, { key }))).toBe("429 request_exceeds_limit");
});

test("a budget that is set in mid-period counts what has been used", async () => {
  const team = await addTeam(fleet, "late");
  const { key } = await fleet.addKey({ team_id: team.id });
  const unlimited = await fleet.chat("on-cloud", {}, { key });
  expect([...unlimited.headers.keys()].filter((name) => name.startsWith("x-ratelimit"))).toEqual([]);
  await fleet.recordOf(unlimited, { cost: 21 });
  await fleet.admin("PATCH", `/teams/${team.id}`, { limits: { spend_per_month: 42 } });
  expect(await fleet.ask(key, "on-cloud")).toBe(200);
  const refused = await fleet.chat("on-cloud", {}, { key });
  expect([refused.status, refused.headers.get("x-laneway-limit")]).toEqual([429, "team.spend_per_month"]);
  expect(await useOf(team.id)).toMatchObject([{ name: "spend_per_month", limit: 42, used: 42, reserved: 0 }]);
});

test("use outlasts a kill -9 of the edge", async () => {
  const { key } = await fleet.addKey({ limits: { tokens_per_day: 17 } });
  await fleet.recordOf(await fleet.chat("on-cloud", {}, { key }));
  await fleet.edge.stop("SIGKILL");
  await fleet.start();
  const response = await fleet.chat("on-cloud", {}, { key });
  expect(await response.json()).toMatchObject({ error: { message: expect.stringContaining("16 is used") } });
});
