import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Devices } from "../../agent/devices/devices.ts";
import { logPath } from "../../agent/engines/log-file.ts";
import { prepareEngine } from "../../agent/engines/prepare-engine.ts";
import { scratchContext, scratchFolder } from "../../agent/models/testing/scratch-context.ts";
import { modelConfig } from "../../schema/host-config.ts";
import { CACHE_DIR, INSTALL_MS, REAL_ENV, smolLm } from "./real-machine.ts";

const MAX_ERROR = 0.15;

/** The buffers of the last load. The engine tries some on paper first. */
function loggedMib(log: string): number {
  const lines = log.matchAll(/(\S+ +(?:model|KV|RS|compute|output)) buffer size = +([\d.]+) MiB/g);
  const buffers = new Map([...lines].map(([, name, mib]) => [name, Number(mib)]));
  expect(buffers.size).toBeGreaterThanOrEqual(3);
  return [...buffers.values()].reduce((sum, mib) => sum + mib);
}

test.each([
  [512, 1],
  [2048, 1],
  [8192, 1],
  [8192, 4],
])(
  "what the planner books for a context of %i in %i slots is within 15 percent of llama-server's own figure",
  async (context_length, parallel) => {
    // On a GPU the booking also covers the driver's own memory, which the engine does not log.
    const context = { ...scratchContext({ ...REAL_ENV, CUDA_VISIBLE_DEVICES: "" }), cacheDir: CACHE_DIR };
    const dataDir = scratchFolder();
    const devices = new Devices(null, context);
    await devices.discover();
    const model = modelConfig.parse({ name: "smol", ...smolLm(), context_length, parallel, args: ["-lv", "4"] });
    const engine = await prepareEngine(model, { ...context, dataDir, hardware: devices.hardware, onStep() {} });
    const { awakeMib } = engine.estimate;
    const instance = await engine.start({ devices: devices.find(["cpu"]), awakeMib });
    onTestFinished(() => instance.stop());
    await instance.ready(context.signal);

    const log = () => readFileSync(logPath(dataDir, model.name), "utf8");
    await expect.poll(log).toMatch(/listening on|model loaded/);
    const reportedMib = loggedMib(log());
    console.log(`${context_length} × ${parallel}: estimated ${awakeMib} MiB, reported ${reportedMib.toFixed(1)} MiB`);
    expect(Math.abs(awakeMib / reportedMib - 1)).toBeLessThan(MAX_ERROR);
  },
  INSTALL_MS,
);
