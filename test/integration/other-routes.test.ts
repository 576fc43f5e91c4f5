import { randomBytes } from "node:crypto";
import type { ServerResponse } from "node:http";
import { toFile } from "openai";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { MIB } from "../../schema/units.ts";
import { Fleet, HELLO, readUntil } from "../harness/fleet.ts";
import { CLOUD_AUDIO, CLOUD_TRANSCRIPT, fail, StandInCloud, type Step, succeed } from "../stand-ins/cloud.ts";
import { installStandIns } from "../stand-ins/install-stand-ins.ts";

const TYPES = ["chat", "embedding", "rerank", "transcription", "speech", "image"];
const ORIGIN = { origin: "https://app.example" };

const fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1" });
/** One is a host's external server, and the other a cloud. */
const servers = { host: new StandInCloud(), cloud: new StandInCloud() };

const clip = (bytes: Buffer = CLOUD_AUDIO) => toFile(bytes, "clip.wav", { type: "audio/wav" });
const holds = async (file: File, bytes: Buffer): Promise<boolean> => bytes.equals(await file.bytes());
const speak = (model: string, signal?: AbortSignal) =>
  fleet.openai.audio.speech.create({ model, input: "Hi", voice: "alloy" }, { signal });
const records = async (): Promise<object[]> => (await fleet.admin("GET", "/requests")).data;

function audioThen(next: (response: ServerResponse) => void): Step {
  return (response) => response.writeHead(200, { "content-type": "audio/wav" }).write("RIFF", () => next(response));
}

async function expectRecord(response: Response, fields: object): Promise<void> {
  const id = response.headers.get("x-request-id");
  await expect.poll(records).toContainEqual(expect.objectContaining({ id, ...fields }));
}

beforeAll(async () => {
  await Promise.all([fleet.start(), servers.host.start(), servers.cloud.start()]);
  const modelsOf = (kind: string) => TYPES.map((type) => ({ name: `${kind}-${type}`, upstream_model: "real", type }));
  const hosted = modelsOf("host").map((model) => ({ ...model, url: servers.host.baseUrl }));
  const { env, gguf } = installStandIns(`${fleet.folder}/stand-ins`);
  const llama = { name: "llama", source: gguf("llama"), memory: "100 MiB", parallel: 1 };
  await fleet.addHost({ name: "host", models: [...hosted, llama] }, { env });
  const cloud = {
    name: "cloud",
    kind: "cloud",
    base_url: servers.cloud.baseUrl,
    api_keys: ["key"],
    models: modelsOf("cloud"),
  };
  await fleet.admin("POST", "/providers", cloud);
});
afterAll(async () => {
  await fleet.stop();
  for (const server of Object.values(servers)) server.stop();
});

describe.each([
  ["host", null],
  ["cloud", "key"],
] as const)("on a %s", (kind, key) => {
  const server = servers[kind];
  const last = () => server.requests.at(-1)!;

  test("embeddings come back, and are recorded", async () => {
    const model = `${kind}-embedding`;
    const { data, response } = await fleet.openai.embeddings.create({ model, input: ["a", "b"] }).withResponse();
    const item = { embedding: [expect.closeTo(0.6), expect.closeTo(0.8)] };
    expect(data).toMatchObject({ model, data: [item, item] });
    await expectRecord(response, { model, provider: kind, status: 200, prompt_tokens: 3 });
  });

  test.each(["/v1/rerank", "/v1/reranking"])("%s ranks documents", async (path) => {
    const model = `${kind}-rerank`;
    const response = await fleet.call("POST", path, { model, query: "q", documents: ["a", "b"] });
    expect(await response.json()).toMatchObject({ model, results: [{ index: 0 }, { index: 1 }] });
    expect(last()).toMatchObject({ path: "/v1/rerank", body: { model: "real", query: "q" } });
  });

  test("a file of 25 MiB arrives unchanged", async () => {
    const audio = randomBytes(25 * MIB);
    const reply = await fleet.openai.audio.transcriptions.create({
      model: `${kind}-transcription`,
      file: await clip(audio),
    });
    expect(reply.text).toBe(CLOUD_TRANSCRIPT);
    expect(last().body).toMatchObject({ model: "real", file: { name: "clip.wav", type: "audio/wav" } });
    expect(await holds(last().body.file, audio)).toBe(true);
  });

  test("a form takes an alias and default parameters, and a transcript can be text", async () => {
    const default_parameters = { language: "de", temperature: 0.5, include: ["a", "b"] };
    await fleet.admin("PUT", `/models/${kind}-transcription`, { aliases: [`${kind}-ears`], default_parameters });
    const asked = { model: `${kind}-ears`, file: await clip(), language: "en", response_format: "text" } as const;
    expect((await fleet.openai.audio.transcriptions.create(asked)).trim()).toBe(CLOUD_TRANSCRIPT);
    expect(last().body).toMatchObject({ model: "real", language: "en", temperature: "0.5", "include[]": ["a", "b"] });
  });

  test("a form without a model goes to its type's default", async () => {
    await fleet.admin("PATCH", "/settings", { default_models: { image: `${kind}-image` } });
    const reply = await fleet.openai.images.edit({
      prompt: "a hat",
      image: [await clip(), await clip()],
      mask: await clip(),
    });
    expect(reply.data).toEqual([{ b64_json: btoa("a hat") }]);
    expect(last().body).toMatchObject({ model: "real", "image[]": { length: 2 } });
    expect(await holds(last().body.mask, CLOUD_AUDIO)).toBe(true);
  });

  test("an image is generated", async () => {
    const reply = await fleet.openai.images.generate({ model: `${kind}-image`, prompt: "a cat" });
    expect(reply.data).toEqual([{ b64_json: btoa("a cat") }]);
  });

  test("speech comes back unchanged, and is recorded", async () => {
    const response = await speak(`${kind}-speech`);
    expect(Object.fromEntries(response.headers)).toMatchObject({
      "content-type": "audio/mpeg",
      "x-content-type-options": "nosniff",
    });
    expect(CLOUD_AUDIO.equals(await response.bytes())).toBe(true);
    await expectRecord(response, { provider: kind, status: 200 });
  });

  test("a type that a browser would run does not come back", async () => {
    server.script(key, (response) => response.writeHead(200, { "content-type": "image/svg+xml" }).end("<svg/>"));
    expect((await speak(`${kind}-speech`)).headers.get("content-type")).toBe("application/octet-stream");
  });

  test("speech of no bytes is a failure", async () => {
    server.script(key, (response) => response.writeHead(200, { "content-type": "audio/wav" }).end());
    await expect(speak(`${kind}-speech`)).rejects.toMatchObject({ status: 502 });
  });

  test("audio that breaks off cannot pass for whole", async () => {
    const began = Promise.withResolvers<ServerResponse>();
    server.script(key, audioThen(began.resolve));
    const response = await speak(`${kind}-speech`);
    (await began.promise).destroy();
    await expect(response.bytes()).rejects.toThrow();
    await expectRecord(response, { status: 502 });
  });

  test("a hang-up in mid-speech reaches the server", async () => {
    const client = new AbortController();
    server.script(
      key,
      audioThen(() => {}),
    );
    const response = await speak(`${kind}-speech`, client.signal);
    await readUntil(response, /RIFF/);
    client.abort();
    await expect.poll(() => last().closedEarly).toBe(true);
    await expectRecord(response, { status: 499 });
  });

  test("a model of the wrong type says which it is", async () => {
    const error = { status: 400, code: "wrong_model_type", message: expect.stringContaining("is of type embedding") };
    await expect(speak(`${kind}-embedding`)).rejects.toMatchObject(error);
  });
});

test("an upload that fails on a host goes to its fallback whole", async () => {
  await fleet.admin("PUT", "/models/host-transcription", { fallbacks: ["cloud-transcription"] });
  servers.host.script(null, fail(503, "Busy"));
  const call = fleet.openai.audio.transcriptions.create({ model: "host-transcription", file: await clip() });
  expect((await call.withResponse()).response.headers.get("x-laneway-provider")).toBe("cloud");
  expect(await holds(servers.cloud.requests.at(-1)!.body.file, CLOUD_AUDIO)).toBe(true);
});

test("a late reply has filler only if it is JSON", async () => {
  const released = Promise.withResolvers<void>();
  const held: Step = (...call) => void released.promise.then(() => succeed()(...call));
  const before = servers.cloud.requests.length;
  servers.cloud.script("key", held, held, held);
  const speech = speak("cloud-speech");
  const text = fleet.openai.audio.transcriptions.create({
    model: "cloud-transcription",
    file: await clip(),
    response_format: "text",
  });
  await expect.poll(() => servers.cloud.requests.length).toBe(before + 2);
  const image = await fleet.call("POST", "/v1/images/generations", { model: "cloud-image", prompt: "a" });
  released.resolve();
  expect(await image.text()).toMatch(/^ +\{"created"/);
  expect(await text).toBe(`${CLOUD_TRANSCRIPT}\n`);
  expect(CLOUD_AUDIO.equals(await (await speech).bytes())).toBe(true);
});

describe("a token count", () => {
  async function count(model: string, fields = {}): Promise<{ response: Response; tokens: number; exact: boolean }> {
    const response = await fleet.call("POST", "/v1/messages/count_tokens", { model, messages: HELLO, ...fields });
    const { input_tokens: tokens } = await response.json();
    return { response, tokens, exact: !response.headers.has("x-laneway-token-count") };
  }

  test("loads nothing, and is exact once the lane is ready, though its one slot is taken", async () => {
    expect(await count("llama")).toMatchObject({ tokens: expect.any(Number), exact: false });
    expect(await fleet.laneState("host", "llama")).toBe("stopped");

    const client = new AbortController();
    const endless = { stream: true, stand_in: { token_ms: 50, tokens: 100_000 } };
    const holder = await fleet.chat("llama", endless, { signal: client.signal });
    // More than may run at once, so a count that kept its place would show.
    for (let turn = 0; turn < 40; turn++) expect((await count("llama")).exact).toBe(true);
    client.abort();
    await expectRecord(holder, { status: 499 });
    expect((await fleet.admin("GET", "/requests")).data.filter(({ model }: any) => model === "llama")).toHaveLength(1);
  });

  test.each(["host", "cloud"] as const)(
    "is an estimate that takes in tools, on a %s that cannot count",
    async (kind) => {
      const asked = servers[kind].requests.length;
      const tools = [{ name: "search", description: "Finds things. ".repeat(100), input_schema: { type: "object" } }];
      const [bare, equipped] = [await count(`${kind}-chat`), await count(`${kind}-chat`, { tools })];
      expect(equipped.tokens).toBeGreaterThan(bare.tokens + 300);
      expect([bare.exact, servers[kind].requests.length]).toEqual([false, asked]);
    },
  );

  test("is refused for an unknown or a forbidden model", async () => {
    expect((await count("no-such-model")).response.status).toBe(404);
    const { key } = await fleet.admin("POST", "/keys", { name: "narrow", models: ["cloud-chat"] });
    const refused = await fleet.call("POST", "/v1/messages/count_tokens", { model: "llama", messages: HELLO }, { key });
    expect(refused.status).toBe(403);
  });
});

test.each([
  ["/embeddings", { input: [] }, "input"],
  ["/embeddings", { input: "a", dimensions: 0 }, "dimensions"],
  ["/rerank", { query: "q" }, "documents"],
  ["/audio/speech", { input: "a", stream_format: "sse" }, "stream_format"],
  ["/images/generations", { prompt: "a", stream: true }, "stream"],
  ["/images/generations", { prompt: "a", model: 1 }, "model"],
  ["/audio/transcriptions", { file: "a.wav" }, null],
])("%s refuses %j", async (path, body, param) => {
  const response = await fleet.call("POST", `/v1${path}`, body);
  expect([response.status, (await response.json()).error.param]).toEqual([400, param]);
});

test("a form is refused if it asks for events, or its file is empty or too large", async () => {
  const transcribe = async (bytes: number, stream = false) =>
    fleet.openai.audio.transcriptions.create({
      model: "host-transcription",
      file: await clip(Buffer.alloc(bytes)),
      stream,
    });
  await expect(transcribe(1, true)).rejects.toMatchObject({ status: 400, param: "stream" });
  await expect(transcribe(0)).rejects.toMatchObject({ status: 400, param: "file" });
  await expect(transcribe(25 * MIB + 1)).rejects.toMatchObject({ status: 413 });
});

describe("a page of another origin", () => {
  const corsOf = ({ headers }: Response) =>
    Object.fromEntries([...headers].filter(([name]) => name.startsWith("access-control-")));
  const asked = "authorization,x-api-key,x-stainless-odd_one";
  const preflight = (path: string) =>
    fleet.call("OPTIONS", path, undefined, {
      key: null,
      headers: { ...ORIGIN, "access-control-request-method": "POST", "access-control-request-headers": asked },
    });

  test.each(["/v1/audio/speech", "/api/chat"])("may send any header to %s, but no credentials", async (path) => {
    const response = await preflight(path);
    expect(response.status).toBe(204);
    expect(corsOf(response)).toMatchObject({
      "access-control-allow-origin": "*",
      "access-control-allow-headers": asked,
    });
    expect(corsOf(response)).not.toHaveProperty("access-control-allow-credentials");
  });

  test("can read a reply, its warning, and an error", async () => {
    const readable = { "access-control-allow-origin": "*", "access-control-expose-headers": "*" };
    const body = { model: "host-embedding", input: "a", stream: true };
    const call = (headers: object) =>
      fleet.call("POST", "/v1/embeddings", body, { key: null, headers: { ...ORIGIN, ...headers } });
    const served = await call({ "x-api-key": fleet.edge.adminKey });
    expect([served.status, served.headers.get("x-laneway-warning"), corsOf(served)]).toEqual([
      200,
      "ignored: stream",
      readable,
    ]);
    const refused = await call({ cookie: `key=${fleet.edge.adminKey}` });
    expect([refused.status, corsOf(refused)]).toEqual([401, readable]);
  });

  test("gets nothing from an admin route", async () => {
    expect(corsOf(await preflight("/admin/v1/keys"))).toEqual({});
    expect(corsOf(await fleet.call("GET", "/admin/v1/keys", undefined, { headers: ORIGIN }))).toEqual({});
  });
});
