import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { eventsOf, Fleet, HELLO, readRest, readUntil, textOf } from "../harness/fleet.ts";
import { type ExternalEngine, startExternalEngine } from "../stand-ins/external-engine.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const fleet = new Fleet();
let external: ExternalEngine;

const event = (delta: object, finish_reason: string | null = null) =>
  `data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason }] })}\n\n`;
const OPENING = event({ role: "assistant", content: "" });
const FINISH = `${event({}, "stop")}data: [DONE]\n\n`;
const ERROR = 'data: {"error":{"message":"EngineCore died","code":500}}\n\ndata: [DONE]\n\n';

beforeAll(async () => {
  const standIns = installStandIns(`${fleet.folder}/stand-ins`);
  [external] = await Promise.all([startExternalEngine(), fleet.start()]);
  const gone = await startExternalEngine();
  await gone.stop();
  const models = [
    { name: "external", url: external.url },
    { name: "gone", url: gone.url },
    ...["llama", "crasher"].map((name) => ({ name, source: standIns.gguf(name) })),
  ];
  await fleet.addHost({ name: "gpu-1", models }, { env: standIns.env });
});
afterAll(() => Promise.all([fleet.stop(), external.stop()]));

test("a stream with CRLF endings that comes a byte at a time arrives whole", async () => {
  const bytes = Buffer.from((event({ content: "é😀" }) + FINISH).replaceAll("\n", "\r\n"));
  const raw = [...bytes].map((byte) => ({ hex: byte.toString(16).padStart(2, "0"), delay_ms: 1 }));
  const text = await (await fleet.chat("external", { stream: true, stand_in: { raw } })).text();
  expect(text).toBe(event({ content: "é😀" }) + FINISH);
});

test.concurrent("a keep-alive in a pause never lands inside an event", async () => {
  const second = event({ content: "b" });
  const raw = [
    { text: event({ content: "a" }) + second.slice(0, 20) },
    { text: second.slice(20) + FINISH, delay_ms: 12_000 },
  ];
  const text = await (await fleet.chat("external", { stream: true, stand_in: { raw } })).text();
  expect(text).toMatch(/\n\n(: keep-alive\n)+data: /);
  expect(text.replaceAll(": keep-alive\n", "")).toBe(event({ content: "a" }) + second + FINISH);
});

describe.concurrent.each([
  ["closes with no finish", { raw: [{ text: event({ content: "half" }) }] }, /no finish reason/],
  [
    "says [DONE] with no finish",
    { raw: [{ text: `${event({ content: "half" })}data: [DONE]\n\n` }] },
    /no finish reason/,
  ],
  ["loses its connection", { raw: [{ text: event({ content: "half" }) }], then: "reset" }, /was lost/],
  ["stops inside an event", { raw: [{ text: `${event({ content: "half" })}data: {"cho` }] }, /not a JSON object/],
  ["sends an error event", { raw: [{ text: event({ content: "half" }) + ERROR }] }, /EngineCore died/],
  ["is aborted", { raw: [{ text: `${event({ content: "half" })}${event({}, "abort")}data: [DONE]\n\n` }] }, /"abort"/],
])("an engine that %s", (_, stand_in, cause) => {
  test("ends the stream with an error event, and no finish", async () => {
    const events = eventsOf(await (await fleet.chat("llama", { stream: true, stand_in })).text());
    expect(events).toEqual([eventsOf(event({ content: "half" }))[0], { error: expect.anything() }]);
    expect(events[1].error.message).toMatch(cause);
    const request = { model: "llama", messages: HELLO, stream: true as const, stand_in };
    await expect(Array.fromAsync(await fleet.openai.chat.completions.create(request))).rejects.toThrow(cause);
  });

  test("fails an unstreamed request", async () => {
    const response = await fleet.chat("llama", { stand_in });
    expect(response.status).toBeGreaterThanOrEqual(500);
    expect((await response.json()).error.message).toMatch(cause);
  });
});

describe.each([true, false])("a quick failure keeps its status, with stream %s", (stream) => {
  const failing = async (model: string, fields: object) => {
    const response = await fleet.chat(model, { stream, ...fields });
    expect(response.headers.has("x-laneway-retry")).toBe(false);
    return [response.status, (await response.json()).error];
  };
  const saying = (text: string) => expect.objectContaining({ message: expect.stringContaining(text) });

  test("when the engine fails after its opening chunk", async () => {
    const raw = [{ text: OPENING }, { text: ERROR, delay_ms: 50 }];
    expect(await failing("llama", { stand_in: { raw } })).toEqual([500, saying("EngineCore died")]);
  });

  test("when the engine refuses, in any shape", async () => {
    const refusing = (status: number, body: unknown) => failing("external", { stand_in: { status, body } });
    expect(await refusing(429, { error: "Slow down" })).toEqual([429, saying("Slow down")]);
    expect(await refusing(422, { detail: "No such field" })).toEqual([422, saying("No such field")]);
    expect(await refusing(503, "<h1>Busy</h1>")).toEqual([503, saying("Busy")]);
    expect(await refusing(307, "")).toEqual([502, saying("url in the host's config")]);
    expect(await refusing(401, { error: { message: "Bad key sk-123" } })).toEqual([502, saying("the host's key")]);
  });

  test("when the request is at fault, even if the engine calls it a 500", async () => {
    const long = [{ role: "user", content: "word ".repeat(100_000) }];
    const overflow = expect.objectContaining({
      code: "context_length_exceeded",
      type: "exceed_context_size_error",
      n_ctx: expect.any(Number),
    });
    expect(await failing("llama", { messages: long })).toEqual([400, overflow]);
    const picture = [
      { role: "user", content: [{ type: "image_url", image_url: { url: "data:image/png;base64,AA" } }] },
    ];
    expect(await failing("llama", { messages: picture })).toEqual([400, saying("image input is not supported")]);
  });

  test("when the server is not there", async () => {
    const [status, error] = await failing("gone", {});
    expect([502, 503]).toContain(status);
    expect(error.message).toMatch(/cannot reach|does not answer/);
  });
});

test("an engine that dies in mid-stream gives an error event, and is started again", async () => {
  const events = eventsOf(await (await fleet.chat("crasher", { stream: true, stand_in: { crash: true } })).text());
  expect(textOf(events)).toBe("t0 t1 t2 t3 t4");
  expect(events.at(-1).error.code).toBe("engine_failed");
  await expect.poll(async () => (await fleet.chat("crasher")).status, { timeout: 30_000, interval: 250 }).toBe(200);
});

test("a client that does not read holds up nobody else, and loses nothing", async () => {
  const tokens = 100_000;
  const slow = await fleet.chat("external", { stream: true, stand_in: { tokens } });
  const start = await readUntil(slow, /t0/);
  for (let round = 0; round < 10; round++) expect((await fleet.chat("external")).status).toBe(200);
  expect((await fleet.provider("gpu-1"))!.lanes.find(({ model }) => model === "external")!.running).toBe(1);
  const text = textOf(eventsOf(start + (await readRest(slow))));
  expect(text === Array.from({ length: tokens }, (_, index) => `t${index}`).join(" ")).toBe(true);
});
