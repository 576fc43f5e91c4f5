import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { eventsOf, Fleet, HELLO, readUntil, textOf } from "../harness/fleet.ts";
import { installStandIns, type StandIns } from "../stand-ins/install-stand-ins.ts";

const ENDLESS = { token_ms: 20, tokens: 100_000 };
/** Longer than the edge holds its headers. */
const SLOW_MS = 12_000;
const fleet = new Fleet();
let standIns: StandIns;

const logOf = (model: string, event: string) =>
  standIns.log().filter((entry) => entry.model === model && entry.event === event);
const deployment = async (model: string) =>
  (await fleet.provider("gpu-1"))!.deployments.find((each) => each.model === model)!;

/** Starts a request that is known at the engine by its name. */
function begin(model: string, user: string, fields: object) {
  const client = new AbortController();
  const response = fleet.chat(model, { user, ...fields }, { signal: client.signal });
  response.catch(() => {});
  const seen = () => logOf(model, "request").find((entry) => "body" in entry && JSON.parse(entry.body).user === user);
  const stopped = () => logOf(model, "closed_early").some((entry) => "id" in entry && entry.id === (seen() as any)?.id);
  return { response, seen, stopped, hangUp: () => client.abort() };
}

beforeAll(async () => {
  // A GPU each, since lanes on one GPU start in turn.
  standIns = installStandIns(`${fleet.folder}/stand-ins`, { gpusMib: [1800, 1800, 1800, 1800] });
  await fleet.start();
  const model = (name: string, behaviour: object, parallel = 4) => ({
    name,
    parallel,
    memory: "1000 MiB",
    source: standIns.gguf(name, behaviour),
  });
  const models = [
    model("one-slot", {}, 1),
    model("roomy", {}),
    model("slow", { loadMs: SLOW_MS }),
    model("slow-to-fail", { loadMs: SLOW_MS, failStart: "tensor 'output.weight' is corrupt" }),
  ];
  await fleet.addHost({ name: "gpu-1", models }, { env: standIns.env });
});
afterAll(() => fleet.stop());

describe.each([true, false])("with stream %s, a client that hangs up", (stream) => {
  test("while queued gives up its place, and never reaches the engine", async () => {
    const holder = begin("one-slot", `holder-${stream}`, { stream: true, stand_in: ENDLESS });
    await holder.response;
    const queued = begin("one-slot", `queued-${stream}`, { stream });
    await expect.poll(async () => (await deployment("one-slot")).queued).toBe(1);
    queued.hangUp();
    await expect.poll(async () => (await deployment("one-slot")).queued).toBe(0);
    holder.hangUp();
    expect((await fleet.chat("one-slot")).status).toBe(200);
    expect(queued.seen()).toBeUndefined();
  });

  test.each([
    ["before the first token", { prefill_ms: 600_000 }],
    ["in mid-answer", ENDLESS],
    ["while the engine is silent", { tokens: 2, token_ms: 600_000 }],
  ])("%s stops the engine and frees the slot", async (moment, stand_in) => {
    const request = begin("one-slot", `${moment}-${stream}`, { stream, stand_in });
    await expect.poll(request.seen).toBeDefined();
    if (stream && !("prefill_ms" in stand_in)) await readUntil(await request.response, /t0/);
    request.hangUp();
    // Shorter than any keep-alive, whose failed write would also reveal the hang-up.
    await expect.poll(request.stopped, { timeout: 4000 }).toBe(true);
    expect((await fleet.chat("one-slot")).status).toBe(200);
  });
});

test("a wait past the client's deadline is a 503 with Retry-After", async () => {
  const holder = begin("one-slot", "deadline", { stream: true, stand_in: ENDLESS });
  await holder.response;
  const response = await fleet.chat("one-slot", { stream: true }, { headers: { "x-laneway-max-wait": "0.2" } });
  expect([response.status, (await response.json()).error.code]).toEqual([503, "wait_exceeded"]);
  expect(Number(response.headers.get("retry-after"))).toBeGreaterThanOrEqual(1);
  holder.hangUp();
});

describe.concurrent("a long wait", () => {
  test("keeps a stream alive with bare comments", async () => {
    const text = await (await fleet.chat("slow", { stream: true })).text();
    expect(text).toMatch(/^(: keep-alive\n)+data: /);
    expect(textOf(eventsOf(text))).toBe("t0 t1 t2 t3 t4");
  });

  test("keeps an unstreamed reply alive with spaces", async () => {
    expect(await (await fleet.chat("slow")).text()).toMatch(/^ +\{.*"t0 t1 t2 t3 t4"/);
  });

  test("is invisible to the official client, and all who wait share one load", async () => {
    await expect(fleet.chat("slow", {}, { signal: AbortSignal.timeout(500) })).rejects.toThrow();
    const replies = await Promise.all([
      fleet.openai.chat.completions.create({ model: "slow", messages: HELLO }),
      fleet.openai.chat.completions.stream({ model: "slow", messages: HELLO }).finalChatCompletion(),
    ]);
    expect(replies.map((reply) => reply.choices[0]!.message.content)).toEqual(["t0 t1 t2 t3 t4", "t0 t1 t2 t3 t4"]);
    expect(logOf("slow", "start")).toHaveLength(1);
  });

  test("that fails says why in the body, and the next request gets a real status", async () => {
    const texts = await Promise.all(
      [true, false].map(async (stream) => (await fleet.chat("slow-to-fail", { stream })).text()),
    );
    const error = { code: "lane_failed", status: 503, message: expect.stringContaining("'output.weight' is corrupt") };
    expect([...eventsOf(texts[0]!), JSON.parse(texts[1]!)]).toMatchObject([{ error }, { error }]);
    const next = await fleet.chat("slow-to-fail");
    expect([next.status, next.headers.has("retry-after")]).toEqual([503, true]);
    expect((await next.json()).error.message).toEqual(error.message);
  });

  test.for([
    ["before the first token", true, { prefill_ms: 600_000 }, /keep-alive/],
    ["unstreamed", false, ENDLESS, / /],
    ["after the first token", true, { prefill_ms: SLOW_MS, token_ms: 600_000 }, /t0/],
  ] as const)("can be left %s", async ([moment, stream, stand_in, cue], { expect }) => {
    const request = begin("roomy", moment, { stream, stand_in });
    await readUntil(await request.response, cue);
    request.hangUp();
    await expect.poll(request.stopped, { timeout: 4000 }).toBe(true);
  });
});
