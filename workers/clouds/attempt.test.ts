import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { targetFor } from "../../coordinator/clouds/lease.ts";
import { cloudSettings } from "../../schema/catalogue.ts";
import { KEEP_ALIVE_COMMENT } from "../../schema/sse.ts";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { tokenEvent } from "../../test/stand-ins/cloud.ts";
import { Attempt } from "./attempt.ts";
import { ClientReply } from "./client-reply.ts";

const MINUTE_MS = 60_000;
const SETTINGS = cloudSettings.parse({ base_url: "https://example.com/v1", models: [{ name: "m" }] });

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers().unstubAllGlobals());

/** An attempt on a `fetch` that touches no network, whose body the test feeds by hand. */
function begin(stream: boolean, init: ResponseInit = {}, route: EngineRoute = "/chat/completions") {
  let upstream!: ReadableStreamDefaultController<Uint8Array>;
  let client!: ReadableStreamDefaultReader<Uint8Array>;
  const body = new ReadableStream<Uint8Array>(
    {
      start(each) {
        upstream = each;
      },
    },
    { highWaterMark: 0 },
  );
  const fetch = vi.fn(async (_: string, { signal }: RequestInit) => {
    signal?.addEventListener("abort", () => upstream.error(new Error("aborted")));
    return new Response(body, {
      headers: { "content-type": stream ? "text/event-stream" : "application/json" },
      ...init,
    });
  });
  vi.stubGlobal("fetch", fetch);
  const reply = new ClientReply({
    begin(_, sent) {
      client = new Response(sent).body!.getReader();
    },
    left() {},
  });
  const target = targetFor(SETTINGS, SETTINGS.models[0]!, { key: "k", headers: {} });
  const terms = { name: "c", bindings: {}, headers: {}, model: "m", fields: { stream } };
  return {
    fetch,
    reply,
    result: new Attempt(target, { ...terms, route }, reply).run(),
    unread: () => -upstream.desiredSize! || 0,
    read: async () => new TextDecoder().decode((await client.read()).value),
    async feed(text: string) {
      upstream.enqueue(new TextEncoder().encode(text));
      await vi.advanceTimersByTimeAsync(0);
    },
  };
}

test("a keep-alive comes only after the first token, and never inside an event", async () => {
  const call = begin(true);
  await vi.advanceTimersByTimeAsync(20_000);
  expect(call.reply.started).toBe(false);
  await call.feed(tokenEvent("a") + tokenEvent("b").slice(0, 20));
  await vi.advanceTimersByTimeAsync(10_000);
  await call.feed(tokenEvent("b").slice(20));
  expect(await call.read()).toBe(tokenEvent("a") + KEEP_ALIVE_COMMENT + tokenEvent("b"));
});

test("the cloud is not read while the client is a window behind, and a client that stays there is dropped", async () => {
  const call = begin(true);
  const event = tokenEvent("x".repeat(40_000));
  for (let events = 0; events < 5; events++) await call.feed(event);
  expect(call.unread()).toBe(3);
  expect(await call.read()).toBe(event.repeat(2));
  await vi.advanceTimersByTimeAsync(0);
  expect(call.unread()).toBe(1);
  await vi.advanceTimersByTimeAsync(MINUTE_MS);
  expect(await call.result).toMatchObject({ status: 499, code: "client_stalled" });
});

test.each([
  [true, 5],
  [false, 10],
])("with stream %s, a silent cloud is given %i minutes", async (stream, minutes) => {
  const call = begin(stream);
  const signal = call.fetch.mock.calls[0]![1].signal!;
  await vi.advanceTimersByTimeAsync(minutes * MINUTE_MS - 1);
  expect(signal.aborted).toBe(false);
  await vi.advanceTimersByTimeAsync(1);
  expect([signal.aborted, await call.result]).toMatchObject([
    true,
    { code: "cloud_silent", verdict: { kind: "failed" } },
  ]);
  expect(vi.getTimerCount()).toBe(0);
});

test("a cloud that sends only comments is not waited on for ever", async () => {
  const call = begin(true);
  for (let minutes = 0; minutes <= 120; minutes += 4) {
    await call.feed(": working\n\n");
    await vi.advanceTimersByTimeAsync(4 * MINUTE_MS);
  }
  expect(await call.result).toMatchObject({ code: "request_timeout" });
});

test("an unstreamed reply is bounded", async () => {
  const call = begin(false);
  await call.feed(" ".repeat(16 * 1024 * 1024 + 1));
  expect(await call.result).toMatchObject({ code: "reply_too_large" });
});

test.each([
  [307, "https://10.0.0.1/v1", "cloud_url_refused"],
  [308, "http://example.com/v1", "cloud_url_refused"],
  [307, "https://[", "cloud_url_refused"],
  [302, "https://example.com/login", "cloud_redirected"],
])("a %i to %s is not followed", async (status, location, code) => {
  const call = begin(false, { status, headers: { location } });
  expect(await call.result).toMatchObject({ code });
  expect(call.fetch).toHaveBeenCalledTimes(1);
});

test("audio gets no filler in a pause, and is read no faster than its client takes it", async () => {
  const call = begin(false, { headers: { "content-type": "audio/x-wav" } }, "/audio/speech");
  await call.feed("RIFF");
  expect(await call.read()).toBe("RIFF");
  await vi.advanceTimersByTimeAsync(MINUTE_MS / 2);
  const piece = "a".repeat(64 * 1024);
  for (let count = 0; count < 3; count++) await call.feed(piece);
  expect(call.unread()).toBe(2);
  for (let count = 0; count < 3; count++) expect(await call.read()).toBe(piece);
  expect(call.unread()).toBe(0);
});
