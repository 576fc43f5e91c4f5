import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { StandInHost } from "../stand-ins/stand-in-host.ts";

test.each([false, true])("a footprint is estimated, then measured (processes hidden: %s)", async (hideProcesses) => {
  const rig = new StandInHost({ gpusMib: [16_000, 16_000, 16_000], hideProcesses });
  rig.standIns.occupy([300, 2000, 0]);
  const source = rig.standIns.safetensors("m", { awakeMib: 12_000, asleepMib: 1400 });
  await rig.start([{ name: "m", source, gpus: 2 }]);
  expect(rig.deployment("m")).toMatchObject({ can_sleep: true, footprint: { source: "estimated" } });

  await rig.run("m", "load", ["GPU-2", "GPU-1"]);
  const [{ argv, env }] = rig.events("start") as [any];
  expect(env).toMatchObject({ CUDA_VISIBLE_DEVICES: "1,2", CUDA_DEVICE_ORDER: "PCI_BUS_ID" });
  expect(argv.join(" ")).toContain("--tensor-parallel-size 2");
  const otherMib = () => rig.memory.devices.map((device) => device.memory_other_mib);
  expect(otherMib()).toEqual([300, 2000, 0]);

  rig.standIns.occupy([300, 2000, 900]);
  await rig.run("m", "sleep");
  expect(rig.deployment("m").footprint).toMatchObject({ source: "measured", awake_mib: 12_000, asleep_mib: 1400 });
  expect(otherMib()).toEqual([300, 2000, 900]);
  await rig.run("m", "stop");
  expect(otherMib()).toEqual([300, 2000, 900]);
  expect(rig.warnings).toEqual([]);
});

test("measurements outlive the agent, for as long as the settings stay the same", async () => {
  const rig = new StandInHost({ gpusMib: [24_000] });
  const model = { name: "m", source: rig.standIns.safetensors("m", { awakeMib: 9000 }) };
  await rig.start([model]);
  for (const action of ["load", "sleep", "wake", "stop"] as const) await rig.run("m", action);
  const measured = rig.deployment("m");
  expect(Object.values(measured.costs).filter((ms) => ms !== null)).toHaveLength(4);

  await rig.start([{ ...model, parallel: 3 }]);
  expect(rig.deployment("m")).toMatchObject({ footprint: { source: "estimated" }, costs: { load_ms: null } });
  await rig.start([model]);
  expect(rig.host.deployments()).toEqual([measured]);
});

test("vLLM admits three times its logged concurrency, read at each start, unless the owner chose", async () => {
  const rig = new StandInHost({ gpusMib: [24_000] });
  const source = rig.standIns.safetensors("m");
  await rig.start([
    { name: "m", source },
    { name: "chosen", source, parallel: 20 },
  ]);
  const parallelAt = async (model: string, concurrency?: number) => {
    rig.standIns.safetensors("m", { concurrency });
    await rig.run(model, "load");
    const { parallel } = rig.deployment(model);
    await rig.run(model, "stop");
    return parallel;
  };
  expect([await parallelAt("m", 2.5), await parallelAt("m", 50), await parallelAt("m")]).toEqual([7, 32, 32]);
  expect(await parallelAt("chosen", 2.5)).toBe(20);
});

test("a damaged file of measurements is set aside", async () => {
  const rig = new StandInHost();
  mkdirSync(rig.dataDir);
  writeFileSync(join(rig.dataDir, "measurements.json"), '{"version":');
  await rig.start([{ name: "m", source: rig.standIns.gguf("m") }]);
  expect(rig.deployment("m").status).toBe("available");
  expect(rig.warnings).toEqual([expect.stringContaining("is damaged")]);
  expect(readFileSync(join(rig.dataDir, "measurements.json.damaged"), "utf8")).toBe('{"version":');
});

test("configured memory stands, with a warning if the lane takes much more", async () => {
  const rig = new StandInHost({ gpusMib: [24_000] });
  const source = rig.standIns.gguf("m", { awakeMib: 6000 });
  await rig.start([{ name: "m", source, memory: "4 GiB" }], { config: { memory_limit: "20 GiB" } });
  await rig.run("m", "load");
  expect(rig.deployment("m").footprint).toMatchObject({ source: "configured", awake_mib: 4096 });
  expect(rig.memory.limit_mib).toBe(20_480);
  expect(rig.warnings).toEqual([expect.stringContaining("holds 6000 MiB")]);
});

test("a sleep that frees nothing ends in a stop, and is not tried again", async () => {
  const rig = new StandInHost({ gpusMib: [24_000] });
  const models = [{ name: "m", source: rig.standIns.safetensors("m", { sleepFreesNothing: true }) }];
  await rig.start(models);
  await rig.run("m", "load");
  expect(await rig.run("m", "sleep")).toMatchObject({ state: "stopped", failures: 0 });
  expect(rig.deployment("m").can_sleep).toBe(false);
  expect(rig.memory.devices).toMatchObject([{ memory_free_mib: 24_000 }]);
  expect(rig.warnings).toEqual([expect.stringContaining("freed no memory")]);
  await rig.start(models);
  expect(rig.deployment("m").can_sleep).toBe(false);
});

test("without a GPU, lanes share system memory and only those in dev mode try to sleep", async () => {
  const rig = new StandInHost();
  const source = rig.standIns.safetensors("m");
  await rig.start([
    { name: "plain", source },
    { name: "dev", source, env: { VLLM_SERVER_DEV_MODE: "1" } },
  ]);
  expect(rig.host.inventory()).toMatchObject({
    memory: { ram: null, devices: [{ memory_total_mib: expect.any(Number) }] },
    deployments: [{ can_sleep: false }, { can_sleep: true }],
  });
  expect(await rig.run("dev", "load")).toMatchObject({ state: "ready" });
  expect(await rig.run("dev", "sleep")).toMatchObject({ state: "stopped" });
  expect(rig.events("sleep")).toHaveLength(1);
});
