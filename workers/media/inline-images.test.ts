import { afterEach, expect, test, vi } from "vitest";
import { MIB } from "../../schema/units.ts";
import type { PublicFetch } from "./fetch-image.ts";
import { inlineImages, linksPublicImages } from "./inline-images.ts";

// Every fetch here is a function of the test's own, so no name is looked up.

const CAT = "https://pictures.example/cat.png";
const NOT_PUBLIC = [
  "http://127.0.0.1/a.png",
  "http://2130706433/a.png",
  "http://[::ffff:10.0.0.1]/a.png",
  "http://192.168.1.1/a.png",
  "http://nas/a.png",
  "http://nas.local./a.png",
  "https://user:secret@pictures.example/a.png",
  "file:///a.png",
  "data:image/png;base64,AAAA",
];

afterEach(() => void vi.useRealTimers());

const png = (bytes = 30_001) =>
  Buffer.concat([Buffer.from("89504e470d0a1a0a", "hex"), Buffer.alloc(bytes - 8, "\xff\0a")]);
const redirect = (location: string): Response => new Response(null, { status: 302, headers: { location } });
const chatOf = (urls: string[], text = "") => ({
  messages: [{ role: "user", content: urls.map((url) => ({ type: "image_url", image_url: { url, detail: "low" } })) }],
  text,
});

async function inline(chat: object, fetch: PublicFetch, hangUp = new AbortController().signal): Promise<unknown> {
  return JSON.parse(Buffer.from(await inlineImages(Buffer.from(JSON.stringify(chat)), fetch, hangUp)).toString());
}

const silent: PublicFetch = (_, { signal }) =>
  new Promise((_resolve, reject) => signal?.addEventListener("abort", () => reject(signal.reason)));

test("an image is fetched once, and typed by its content", async () => {
  const fetch = vi.fn(async () => new Response(png(), { headers: { "content-type": "text/html" } }));
  const inlined = `data:image/png;base64,${png().toString("base64")}`;
  expect(await inline(chatOf([CAT, ...NOT_PUBLIC, CAT]), fetch)).toEqual(chatOf([inlined, ...NOT_PUBLIC, inlined]));
  expect(fetch).toHaveBeenCalledOnce();
});

test("a bare URL is inlined too, and a long seed stays exact", async () => {
  const body = `{"seed":9007199254740993,"messages":[{"content":[{"type":"image_url","image_url":"${CAT}"}]}]}`;
  const inlined = await inlineImages(Buffer.from(body), async () => new Response(png(9)), new AbortController().signal);
  expect(Buffer.from(inlined).toString()).toMatch(/9007199254740993.*"image_url":\{"url":"data:image\/png/);
});

test.each(NOT_PUBLIC)("%s is not fetched, even after a redirect", async (url) => {
  expect([linksPublicImages(chatOf([url])), linksPublicImages(chatOf([url, CAT]))]).toEqual([false, true]);
  const fetch = vi.fn(async () => redirect(url));
  await expect(inline(chatOf([CAT]), fetch)).rejects.toThrow(/redirects to a URL that is not public/);
  expect(fetch).toHaveBeenCalledOnce();
});

test("a name that the public network refuses is left for the host to judge", async () => {
  expect(await inline(chatOf([CAT]), () => Promise.reject(new Error("blocked")))).toEqual(chatOf([CAT]));
});

test.each<[PublicFetch, RegExp]>([
  [async () => new Response("secret", { status: 403 }), /answered with status 403/],
  [async () => new Response("<svg/>", { headers: { "content-type": "image/png" } }), /is not a PNG/],
  [async () => redirect("/again"), /more than 3 times/],
  [async (url) => (url === CAT ? redirect("/next") : Promise.reject(new Error("blocked"))), /cannot be reached/],
  [async () => new Response(new ReadableStream({ pull: (stream) => stream.error(new Error("reset")) })), /cut short/],
])("failure %# names the part at fault", async (fetch, cause) => {
  const error = { status: 400, param: "messages[0].content[0]", message: expect.stringMatching(cause) };
  await expect(inline(chatOf([CAT]), fetch)).rejects.toMatchObject(error);
});

test("an endless image is cut off at the limit", async () => {
  const cancel = vi.fn();
  const endless = async () => new Response(new ReadableStream({ pull: (stream) => stream.enqueue(png(MIB)), cancel }));
  await expect(inline(chatOf([CAT]), endless)).rejects.toMatchObject({ status: 413 });
  expect(cancel).toHaveBeenCalledOnce();
});

test("repeats and the rest of the request count towards the limit", async () => {
  const fetch = async () => new Response(png(2 * MIB));
  await expect(inline(chatOf(Array(9).fill(CAT)), fetch)).rejects.toMatchObject({ status: 413 });
  await expect(inline(chatOf([CAT], "x".repeat(30 * MIB)), fetch)).rejects.toMatchObject({ status: 413 });
});

test("too many URLs are refused before any is fetched", async () => {
  const fetch = vi.fn(silent);
  await expect(inline(chatOf(Array(33).fill(CAT)), fetch)).rejects.toMatchObject({ code: "too_many_images" });
  expect(fetch).not.toHaveBeenCalled();
});

test("a client's hang-up ends the download", async () => {
  const client = new AbortController();
  const pending = inline(chatOf([CAT]), silent, client.signal);
  client.abort();
  await expect(pending).rejects.toThrow(/cut short/);
});

test("four are fetched at once, and all within one deadline", async () => {
  vi.useFakeTimers();
  const fetch = vi.fn(silent);
  const urls = Array.from({ length: 9 }, (_, index) => `${CAT}?${index}`);
  const failed = inline(chatOf(urls), fetch).catch((error: Error) => error.message);
  await vi.advanceTimersByTimeAsync(20_000);
  expect(await failed).toMatch(/did not come within 20 s/);
  expect(fetch).toHaveBeenCalledTimes(4);
});
