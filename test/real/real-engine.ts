import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Devices } from "../../agent/devices/devices.ts";
import type { Instance } from "../../agent/engines/engine.ts";
import { prepareEngine } from "../../agent/engines/prepare-engine.ts";
import { terminalReporter } from "../../agent/index.ts";
import { modelConfig } from "../../schema/host-config.ts";
import { CACHE_DIR, REAL_ENV } from "./real-machine.ts";

export interface RealEngine {
  instance: Instance;
  /** The engine's own reply, with no relay in between. */
  ask(method: "GET" | "POST", path: string, body?: object): Promise<string>;
  stop(): Promise<void>;
}

/** Starts the engine of one entry of a host's config as an agent would, but with no agent or edge. */
export async function startRealEngine(entry: object): Promise<RealEngine> {
  const dataDir = mkdtempSync(join(tmpdir(), "laneway-real-"));
  const { signal } = new AbortController();
  const context = { cacheDir: CACHE_DIR, env: REAL_ENV, reporter: terminalReporter(process.stderr), signal };
  const devices = new Devices(null, context);
  await devices.discover();
  const preparation = { ...context, dataDir, hardware: devices.hardware, onStep() {} };
  const engine = await prepareEngine(modelConfig.parse(entry), preparation);
  const placed = devices.find([devices.report().devices[0]!.id]);
  const instance = await engine.start({ devices: placed, awakeMib: engine.estimate.awakeMib });
  const stop = async (): Promise<void> => {
    await instance.stop();
    rmSync(dataDir, { recursive: true });
  };
  await instance.ready(signal).catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  const { dispatcher } = instance.endpoint;
  const headers = { ...instance.endpoint.headers, "content-type": "application/json" };
  return {
    instance,
    ask: async (method, path, body) =>
      (await dispatcher.request({ method, path, headers, body: JSON.stringify(body) })).body.text(),
    stop,
  };
}
