import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { describe, expect, test } from "vitest";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { MAX_CHUNK_BYTES, REPLY_WINDOW_BYTES } from "../../schema/tunnel/protocol.ts";
import { MIB } from "../../schema/units.ts";
import { eventsOf } from "../harness/fleet.ts";
import { answer } from "../stand-ins/engine/inference.ts";
import { RelayCall, relayed } from "../stand-ins/relay-call.ts";
import { type Received, startScriptedServer } from "../stand-ins/scripted-server.ts";
import { StandInHost } from "../stand-ins/stand-in-host.ts";

const SPEECH = "/audio/speech";
const TRANSCRIPTION = "/audio/transcriptions";
const PRIVATE = "http://router.example/admin";

async function serve(respond: (response: ServerResponse, request: Received) => unknown) {
  const { url, received } = await startScriptedServer(respond);
  const rig = new StandInHost();
  await rig.start([{ name: "ours", url, upstream_model: "theirs" }]);
  const ask = (route: EngineRoute, fields: object = {}) => relayed(rig.host, { model: "ours", route }, fields);
  return { rig, received, ask };
}

const sending = (type: string, body: string | Buffer) => (response: ServerResponse) =>
  response.writeHead(200, { "content-type": type }).end(body);

function form(fields: Record<string, string> = {}, file: Buffer = Buffer.from("RIFF")): FormData {
  const data = new FormData();
  for (const [name, value] of Object.entries({ model: "ours", ...fields })) data.append(name, value);
  data.append("file", new File([new Uint8Array(file)], "ours.wav"));
  return data;
}

test.each([TRANSCRIPTION, "/images/edits"] as const)("a form for %s changes only in its model", async (route) => {
  const { rig, received } = await serve((response) => answer(response, 200, { text: "Hi" }));
  const call = new RelayCall(rig.host);
  const sent = await call.open({ model: "ours", route }, form({ prompt: "ours" }, randomBytes(MIB)));
  expect((await call.reply).json).toEqual({ text: "Hi" });
  const [{ path, headers, body }] = received as [Received];
  expect(path).toBe(`/v1${route}`);
  expect(body.equals(Buffer.from(sent.toString("latin1").replace("ours", "theirs"), "latin1"))).toBe(true);
  const parsed = await new Response(new Uint8Array(body), {
    headers: { "content-type": headers["content-type"]! },
  }).formData();
  expect(parsed.get("model")).toBe("theirs");
});

test("no route makes an engine fetch a URL", async () => {
  const { ask, received } = await serve((response) => answer(response, 200, {}));
  const repeated = form({ url: PRIVATE });
  repeated.append("url", "data:,");
  const picture = { content: [{ type: "image_url", image_url: { url: PRIVATE } }] };
  const replies = await Promise.all([
    ask(SPEECH, { input: "Hi", ref_audio: PRIVATE }),
    ask("/images/edits", { images: [{ image_url: PRIVATE }] }),
    ask("/images/edits", form({ "url[]": PRIVATE })),
    ask("/images/edits", repeated),
    ask("/rerank", { query: "q", documents: picture }),
    ask("/count_tokens", { messages: [picture] }),
    ask("/chat/completions", form()),
  ]);
  expect([new Set(replies.map(({ status }) => status)), received]).toEqual([new Set([400]), []]);
});

describe("speech and images", () => {
  test.each([
    [SPEECH, "audio/x-wav", "audio/wav"],
    [SPEECH, "Audio/MP3", "audio/mpeg"],
    [SPEECH, "audio/ogg; codecs=opus", "audio/ogg"],
    [SPEECH, "image/svg+xml", "application/octet-stream"],
    ["/images/generations", "text/event-stream; charset=utf-8", "text/event-stream"],
  ] as const)("%s as %s passes unchanged as %s", async (route, theirs, ours) => {
    const bytes = randomBytes(300_000);
    const reply = await (await serve(sending(theirs, bytes))).ask(route);
    expect([reply.content_type, reply.error, reply.bytes.equals(bytes)]).toEqual([ours, null, true]);
  });

  test("large images pass unchanged", async () => {
    const text = `{ "data": [{ "b64_json": "${"A".repeat(8 * MIB)}" }] }`;
    const reply = await (await serve(sending("application/json", text))).ask("/images/generations");
    expect([reply.status, reply.text === text]).toEqual([200, true]);
  });

  test.each([
    ["text/html", "<html>Sign in</html>", /a web page/],
    ["application/json", '{"error":"No such voice"}', /No such voice/],
    ["audio/wav", "", /sent nothing/],
  ])("a 200 of %s that is not speech is a failure", async (type, body, cause) => {
    const reply = await (await serve(sending(type, body))).ask(SPEECH);
    expect([reply.status, reply.json.error.message]).toEqual([502, expect.stringMatching(cause)]);
  });

  test("a reply that breaks off says so, and only events get the error among their bytes", async () => {
    const { ask } = await serve((response, { path }) => {
      response.writeHead(200, { "content-type": path.includes("audio") ? "audio/wav" : "text/event-stream" });
      response.write("RIFF", () => response.destroy());
    });
    expect(await ask(SPEECH)).toMatchObject({ text: "RIFF", error: expect.stringMatching(/was lost/) });
    expect(eventsOf((await ask("/images/generations")).text)).toMatchObject([{ error: { code: "engine_failed" } }]);
  });

  test("a client that stops reading holds the engine back, and one that leaves hangs up on it", async () => {
    const served = Promise.withResolvers<ServerResponse>();
    const { rig } = await serve((response) => {
      const endless = new Readable({ read: () => void endless.push(Buffer.alloc(MAX_CHUNK_BYTES)) });
      served.resolve(endless.pipe(response.writeHead(200, { "content-type": "audio/pcm" })));
    });
    const call = new RelayCall(rig.host);
    call.setReading(false);
    await call.open({ model: "ours", route: SPEECH }, {});
    const response = await served.promise;
    const written: number[] = [];
    const isHeld = () => written.push(response.socket!.bytesWritten) > 3 && written.at(-1) === written.at(-4);
    await expect.poll(isHeld).toBe(true);
    expect(call.receivedBytes).toBeLessThan(REPLY_WINDOW_BYTES + MAX_CHUNK_BYTES);

    call.setReading(true);
    await expect.poll(() => response.socket!.bytesWritten).toBeGreaterThan(written.at(-1)!);
    call.cancel();
    await once(response, "close");
    await expect.poll(() => rig.lane("ours").signals.running).toBe(0);
  });
});

describe("transcripts", () => {
  const segments = [
    { start: 0, end: 1.5, text: " Fish & chips," },
    { start: 1.5, end: 2, text: " " },
    { start: 3599.9996, end: 3661.25, text: " please.\n\nNow." },
  ];
  const SRT = "1\n00:00:00,000 --> 00:00:01,500\nFish & chips,\n\n2\n01:00:00,000 --> 01:01:01,250\nplease.\nNow.\n\n";
  const VTT =
    "WEBVTT\n\n00:00:00.000 --> 00:00:01.500\nFish &amp; chips,\n\n01:00:00.000 --> 01:01:01.250\nplease.\nNow.\n\n";

  test.each([400, 200])("are made from the JSON of an engine that answers subtitles with %i", async (status) => {
    const { ask } = await serve((response, { body }) => {
      if (body.includes("verbose_json")) answer(response, 200, { text: " Fish.", segments });
      else answer(response, /\r\n(srt|vtt)\r\n/.test(String(body)) ? status : 200, { text: " Fish." });
    });
    const formats = ["text", "srt", "vtt"];
    const replies = await Promise.all(formats.map((response_format) => ask(TRANSCRIPTION, form({ response_format }))));
    expect(replies.map(({ content_type, text }) => [content_type, text])).toEqual([
      ["text/plain; charset=utf-8", "Fish.\n"],
      ["text/plain; charset=utf-8", SRT],
      ["text/vtt; charset=utf-8", VTT],
    ]);
  });

  test.each([
    ["text", "text/html; charset=utf-8", " Fish.\n", " Fish.\n"],
    ["text", "application/json", '"Fish \\"and\\" chips."', 'Fish "and" chips.'],
    ["srt", "application/x-subrip", SRT, SRT],
  ])("an engine's own %s, sent as %s, is kept", async (response_format, type, body, text) => {
    const { ask, received } = await serve(sending(type, body));
    const reply = await ask(TRANSCRIPTION, form({ response_format }));
    expect([reply.content_type, reply.text, received.length]).toEqual(["text/plain; charset=utf-8", text, 1]);
  });

  test("subtitles are refused where the engine gives no times", async () => {
    const { ask, received } = await serve((response) => answer(response, 200, { text: "Fish." }));
    const { status, json } = await ask(TRANSCRIPTION, form({ response_format: "srt" }));
    expect([status, json.error.param, received.length]).toEqual([400, "response_format", 2]);
  });
});
