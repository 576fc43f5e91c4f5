import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { calibrate } from "../../agent/index.ts";
import { Host } from "../../agent/lanes/host.ts";
import { scratchContext, scratchFolder } from "../../agent/models/testing/scratch-context.ts";
import { hostConfig } from "../../schema/host-config.ts";
import { NEVER, send } from "../stand-ins/stand-in-host.ts";
import { CACHE_DIR, INSTALL_MS, REAL_ENV, smolLm } from "./real-machine.ts";

const realContext = () => ({ ...scratchContext(REAL_ENV), cacheDir: CACHE_DIR });

async function start(model: object) {
  const host = new Host(hostConfig.parse({ models: [{ name: "m", ...model }] }), {
    ...realContext(),
    dataDir: scratchFolder(),
    onReport() {},
  });
  onTestFinished(() => host.close());
  await host.start();
  await host.prepared;
  const load = async () => {
    host.command({ id: 1, model: "m", action: "load", devices: [host.inventory().memory.devices[0]!.id] });
    await expect.poll(() => host.inventory().lanes[0]?.state).toMatch(/ready|failed/);
    return host.inventory().lanes[0]!;
  };
  return { host, load };
}

function altered(change: (bytes: Buffer) => Buffer): string {
  const path = join(scratchFolder(), "m.gguf");
  writeFileSync(path, change(readFileSync(smolLm().source)));
  return path;
}

function renameArchitecture(bytes: Buffer): Buffer {
  bytes.write("yetis", bytes.indexOf("llama", bytes.indexOf("general.architecture")));
  return bytes;
}

test.each([
  ["corrupt_file", "corrupted or incomplete", () => ({ source: altered((bytes) => bytes.subarray(0, 50_000_000)) })],
  [
    "corrupt_file",
    "failed to read key-value pairs",
    () => ({ source: altered((bytes) => bytes.subarray(0, 100_000)) }),
  ],
  ["unsupported_architecture", "unknown model architecture: 'yetis'", () => ({ source: altered(renameArchitecture) })],
  ["bad_flag", "invalid argument: --frobnicate", () => ({ ...smolLm(), args: ["--frobnicate"] })],
  ["bad_flag", "Unsupported cache type: q9", () => ({ ...smolLm(), args: ["-ctk", "q9"] })],
])(
  "llama-server's failure is %s: %s",
  async (kind, words, model) => {
    const { failure } = await (await start(model())).load();
    expect(failure).toMatchObject({ kind, lines: expect.arrayContaining([expect.stringContaining(words)]) });
    expect(failure?.lines.join()).not.toMatch(/laneway test-|\.cache/);
  },
  INSTALL_MS,
);

test("a file that goes after it was prepared is missing", async () => {
  const source = altered((bytes) => bytes);
  const { load } = await start({ source });
  rmSync(source);
  expect((await load()).failure?.kind).toBe("missing_file");
});

test.each([false, true])(
  "what llama-server prints of a request is logged only with full_log (%s)",
  async (full_log) => {
    const { host, load } = await start({ ...smolLm(), full_log });
    await load();
    const admission = await host.admit("m", NEVER);
    const call = { id: "1", type: "function", function: { name: "f", arguments: '{"for": "Ana Lee' } };
    await (
      await send(admission, {
        messages: [
          { role: "assistant", tool_calls: [call] },
          { role: "user", content: "Hi" },
        ],
        response_format: { type: "Ana Lee" },
      })
    ).body.dump();
    await (await send(admission, { max_tokens: 1 })).body.dump();
    const log = async () => JSON.stringify(await host.answer({ type: "logs", model: "m", after: null }));
    await expect.poll(log).toContain("total time");
    expect((await log()).includes("Ana Lee")).toBe(full_log);
  },
);

test("calibration measures a real lane", async () => {
  const config = hostConfig.parse({ models: [{ name: "m", ...smolLm() }] });
  const [result] = await calibrate({ config, dataDir: scratchFolder(), context: realContext() });
  expect(result).toMatchObject({
    error: null,
    report: { footprint: { source: "measured" }, costs: { load_ms: expect.any(Number), stop_ms: expect.any(Number) } },
  });
});
