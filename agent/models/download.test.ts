import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { type DownloadFault, type HubOptions, sha256, startHub, startServer } from "../../test/stand-ins/hub.ts";
import { download } from "./download.ts";
import { scratchContext } from "./testing/scratch-context.ts";

const CONTENT = randomBytes(4_000_000);
const HASH = sha256(CONTENT);

async function setUp(faults: DownloadFault[], options: Partial<HubOptions> = {}) {
  const files: Record<string, Uint8Array> = { "m.gguf": CONTENT };
  const hub = await startHub({ repos: { "o/r": files }, faults, ...options });
  onTestFinished(hub.stop);
  const context = scratchContext({});
  const file = { url: `${hub.url}/o/r/resolve/main/m.gguf`, destination: join(context.cacheDir, "models", "m.gguf") };
  const interrupt = async () => {
    const controller = new AbortController();
    const running = download(file, { ...context, signal: controller.signal });
    await expect.poll(() => context.tasks[0]?.steps.at(-1)).toBe(CONTENT.length / 2);
    controller.abort();
    await expect(running).rejects.toMatchObject({ name: "AbortError" });
  };
  return { hub, files, context, file, interrupt, stored: () => sha256(readFileSync(file.destination)) };
}

test.each([
  ["is cut", ["cut"]],
  ["stalls", ["stall"]],
  ["is cut, by a server that then ignores ranges", ["cut", "ignore-range"]],
  ["resumes with wrong bytes", ["cut", "corrupt"]],
] as [string, DownloadFault[]][])("completes a download that %s", async (_, faults) => {
  const { hub, context, file, stored } = await setUp(faults);
  if (faults.includes("stall")) context.env.LANEWAY_DOWNLOAD_TIMEOUT = "500ms";
  await download({ ...file, sha256: HASH }, context);
  expect(stored()).toBe(HASH);
  expect(hub.headers[1]?.range).toMatch(/^bytes=[1-9]\d*-$/);
  expect(readdirSync(dirname(file.destination))).toEqual(["m.gguf"]);
  expect(context.tasks).toMatchObject([{ label: "Downloading m.gguf", total: CONTENT.length, finished: true }]);
});

test("resumes on the next start", async () => {
  const { hub, context, file, interrupt, stored } = await setUp(["stall"]);
  await interrupt();
  expect(existsSync(file.destination)).toBe(false);
  await download(file, context);
  expect(hub.headers[1]?.range).toBe("bytes=2000000-");
  expect(stored()).toBe(HASH);
});

test.each([false, true])("never joins two versions of a file (bare mirror: %s)", async (bare) => {
  const { files, context, file, interrupt, stored } = await setUp(["stall"], { bare });
  await interrupt();
  files["m.gguf"] = randomBytes(CONTENT.length);
  await download(file, context);
  expect(stored()).toBe(sha256(files["m.gguf"]));
});

test.each([
  ["corrupt", { sha256: HASH }, /SHA-256 \w+, not \w+, and was discarded/],
  ["web-page", {}, /gave a web page/],
  ["ignore-range", { sizeBytes: 10 }, /larger than was announced/],
  ["ignore-range", { sizeBytes: 2 ** 52 }, /needs .* free; free some space/],
] as const)("keeps nothing from a %s reply, given %o", async (fault, expected, message) => {
  const { context, file } = await setUp([fault]);
  await expect(download({ ...file, ...expected }, context)).rejects.toThrow(message);
  expect(existsSync(file.destination)).toBe(false);
});

test("unpacks a file that its server compresses unasked", async () => {
  const { context, file, stored } = await setUp([]);
  const server = await startServer((_, reply) => reply.setHeader("content-encoding", "gzip").end(gzipSync(CONTENT)));
  onTestFinished(server.stop);
  await download({ ...file, url: server.url }, context);
  expect(stored()).toBe(HASH);
});

test("gives up on a server that stays busy", async () => {
  const { hub, context, file } = await setUp(Array(10).fill("busy"));
  await expect(download(file, context)).rejects.toThrow(/answered 503/);
  expect(hub.requests).toHaveLength(3);
});

test("takes the hash from the hub's redirect, and keeps the token from its storage", async () => {
  const storage = await setUp(["corrupt"]);
  const { context, file, stored } = await setUp([], { token: "secret", storageUrl: storage.hub.url });
  await expect(download({ ...file, token: "secret" }, context)).rejects.toThrow(/SHA-256/);
  await download({ ...file, token: "secret" }, context);
  expect(stored()).toBe(HASH);
  expect(storage.hub.headers.map((headers) => headers.authorization)).toEqual([undefined, undefined]);
});

test("says so in one line when the cache cannot be written", async () => {
  const { context, file } = await setUp([]);
  await expect(download(file, { ...context, cacheDir: import.meta.filename })).rejects.toThrow(/LANEWAY_CACHE_DIR/);
});
