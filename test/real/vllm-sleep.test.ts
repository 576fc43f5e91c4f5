import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Devices } from "../../agent/devices/devices.ts";
import type { Instance } from "../../agent/engines/engine.ts";
import { prepareEngine } from "../../agent/engines/prepare-engine.ts";
import { terminalReporter } from "../../agent/index.ts";
import { modelConfig } from "../../schema/host-config.ts";
import { CACHE_DIR, REAL_ENV } from "./real-machine.ts";

// A whole agent stops a lane whose sleep frees nothing, so waking can be tried only on the engine's own client.

const dataDir = mkdtempSync(join(tmpdir(), "laneway-real-"));
const { signal } = new AbortController();
let instance: Instance;

async function ask(method: "GET" | "POST", path: string, body?: object): Promise<any> {
  const { dispatcher, headers } = instance.endpoint;
  const request = {
    method,
    path,
    headers: { ...headers, "content-type": "application/json" },
    body: JSON.stringify(body),
  };
  return (await dispatcher.request(request)).body.json();
}

beforeAll(async () => {
  const context = { cacheDir: CACHE_DIR, env: REAL_ENV, reporter: terminalReporter(process.stderr), signal };
  const devices = new Devices(null, context);
  await devices.discover();
  const model = modelConfig.parse({
    name: "gpt2",
    source: "hf:openai-community/gpt2",
    env: { VLLM_SERVER_DEV_MODE: "1" },
  });
  const engine = await prepareEngine(model, { ...context, dataDir, hardware: devices.hardware, onStep() {} });
  const placed = devices.find(
    devices
      .report()
      .devices.slice(0, 1)
      .map(({ id }) => id),
  );
  instance = await engine.start({ devices: placed, awakeMib: engine.estimate.awakeMib });
  await instance.ready(signal);
});
afterAll(async () => {
  await instance?.stop();
  rmSync(dataDir, { recursive: true });
});

test("the sleep client puts real vLLM to sleep, and it wakes to give the same answer", async () => {
  const request = { model: "gpt2", prompt: "Once upon a time", max_tokens: 8, temperature: 0 };
  const { text } = (await ask("POST", "/v1/completions", request)).choices[0];
  expect(await instance.sleep(signal)).toBe(true);
  expect(await ask("GET", "/is_sleeping")).toEqual({ is_sleeping: true });
  await instance.wake(signal);
  expect(await ask("GET", "/is_sleeping")).toEqual({ is_sleeping: false });
  expect((await ask("POST", "/v1/completions", request)).choices[0].text).toBe(text);
});
