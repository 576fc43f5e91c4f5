import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { memoryReport } from "../../schema/host-report.ts";
import { isAlive } from "../../test/stand-ins/install-stand-ins.ts";
import { scratchContext, scratchFolder } from "../models/testing/scratch-context.ts";
import { checkDevices } from "./check-devices.ts";
import { Devices } from "./devices.ts";
import type { Machine } from "./find-gpus.ts";
import { pinnedEnv } from "./pinned-env.ts";
import { Prober } from "./prober.ts";

const GIB = 2 ** 30;
const PATIENT = { timeout: 15_000 };

/** A machine with 64 GiB of RAM, half of it free, whose only programs are those under `bin/`. */
async function machineWith(files: Record<string, string>, env: NodeJS.ProcessEnv = {}, system: Partial<Machine> = {}) {
  const root = scratchFolder({ "proc/meminfo": "MemTotal: 67108864 kB\nMemAvailable: 33554432 kB\n", ...files });
  const addresses = new Set(Object.keys(files).flatMap((name) => /^pci\/([^/]+)/.exec(name)?.[1] ?? []));
  for (const [card, address] of [...addresses].entries()) {
    mkdirSync(join(root, `sys/class/drm/card${card}`), { recursive: true });
    symlinkSync(join(root, "pci", address), join(root, `sys/class/drm/card${card}/device`));
  }
  const machine: Machine = { root, platform: "linux", arch: "x64", probeTimeoutMs: 15_000, ...system };
  const context = scratchContext({ PATH: join(root, "bin"), ...env });
  const devices = new Devices(null, context, machine);
  await devices.discover();
  const report = () => memoryReport.parse(devices.report());
  const pin = (...ids: string[]) => pinnedEnv(env, devices.find(ids));
  return { root, devices, report, pin, said: context.said, check: () => checkDevices(context.env, machine) };
}

const prints = (text: string) => `#!/bin/sh\necho '${text}'\n`;

function amdCard(address: string, vramGib: number, more: Record<string, string | number> = {}) {
  const files = {
    mem_info_vram_total: vramGib * GIB,
    mem_info_vram_used: GIB / 4,
    mem_info_gtt_total: 32 * GIB,
    mem_info_gtt_used: 2 * GIB,
    ...more,
  };
  return Object.fromEntries(Object.entries(files).map(([name, value]) => [`pci/${address}/${name}`, `${value}\n`]));
}

describe("NVIDIA", () => {
  const rows = "0, GPU-slow, T4, 15360, 15000, 0, 40, 20\n1, GPU-fast, H100, 81559, 81000, 0, 40, 70";

  test("an engine is given bus numbers, whatever order the agent inherited", async () => {
    const { pin } = await machineWith({ "bin/nvidia-smi": prints(rows) }, { CUDA_DEVICE_ORDER: "FASTEST_FIRST" });
    expect(pin("GPU-fast")).toEqual({ CUDA_DEVICE_ORDER: "PCI_BUS_ID", CUDA_VISIBLE_DEVICES: "1" });
  });

  test.each([
    ["NVIDIA GB10", "[N/A]", 0],
    ["Orin (nvgpu)", "N/A", 0],
    ["NVIDIA A100", "[Insufficient Permissions]", 1],
  ])("%s with the memory %s is kept, and RAM counts once", async (name, cell, warnings) => {
    const row = `0, GPU-a, ${name}, ${cell}, ${cell}, [N/A], 40, [N/A]`;
    const { report, said } = await machineWith({ "bin/nvidia-smi": prints(row) });
    expect(report()).toMatchObject({
      ram: null,
      devices: [{ name, memory_total_mib: 65_536, memory_free_mib: 32_768 }],
    });
    expect(said).toHaveLength(warnings);
  });

  test("the doctor hears of a card with no driver, and of one that is hidden", async () => {
    const card = { "sys/bus/pci/devices/1/class": "0x030200", "sys/bus/pci/devices/1/vendor": "0x10de" };
    const bare = await machineWith(card);
    expect((await bare.check()).problems).toMatchObject([{ advice: expect.stringMatching(/NVIDIA's driver/) }]);
    const hidden = await machineWith({ ...card, "bin/nvidia-smi": prints(rows) }, { CUDA_VISIBLE_DEVICES: "" });
    expect((await hidden.check()).problems).toMatchObject([
      { problem: expect.stringMatching(/^CUDA_VISIBLE_DEVICES/) },
    ]);
  });
});

describe("AMD", () => {
  const node = (number: number, text: string) => ({ [`sys/class/kfd/kfd/topology/nodes/${number}/properties`]: text });
  const sensors = { gpu_busy_percent: 7, "hwmon/hwmon3/temp1_input": 41_000, "hwmon/hwmon3/power1_average": 35e6 };
  // Cards, the bus and ROCm each have another order, and card 0 is the processor's own.
  const desktop = {
    "opt/rocm/.info/version": "",
    ...amdCard("0000:12:00.0", 0.5),
    ...amdCard("0000:03:00.0", 16),
    ...amdCard("0000:c1:00.0", 24, { unique_id: "9a1b2c3d4e5f6071", product_name: "Radeon RX 7900 XTX", ...sensors }),
    ...node(0, "cpu_cores_count 16\nsimd_count 0\n"),
    ...node(1, `simd_count 192\nlocation_id ${0xc100}\ndomain 0\n`),
    ...node(2, `simd_count 4\nlocation_id ${0x1200}\ndomain 0\n`),
    ...node(3, `simd_count 120\nlocation_id ${0x0300}\ndomain 0\n`),
  };

  test("cards are read from the kernel, and pinned by id or by ROCm's number", async () => {
    const { devices, report, pin } = await machineWith(desktop);
    expect(devices.hardware).toMatchObject({ accelerator: "rocm", sharesRam: false });
    expect(report().devices).toMatchObject([
      { name: "Radeon RX 7900 XTX", memory_free_mib: 24_320, utilization_percent: 7, temperature_c: 41, power_w: 35 },
      { id: "amd-2", memory_total_mib: 16_384, utilization_percent: null, power_w: null },
    ]);
    expect(pin("GPU-9a1b2c3d4e5f6071", "amd-2")).toEqual({ ROCR_VISIBLE_DEVICES: "GPU-9a1b2c3d4e5f6071,2" });
  });

  test("HIP's list picks among ROCr's, and is not passed on to hide the lane's card", async () => {
    const { report, pin } = await machineWith(desktop, { ROCR_VISIBLE_DEVICES: "0,2", HIP_VISIBLE_DEVICES: "1" });
    expect(report().devices).toMatchObject([{ id: "amd-2" }]);
    expect(pin("amd-2")).toEqual({ ROCR_VISIBLE_DEVICES: "2" });
  });

  test("a figure that goes missing is unknown", async () => {
    const { root, devices, report } = await machineWith(desktop);
    rmSync(join(root, "pci/0000:03:00.0/mem_info_vram_used"));
    await devices.refresh();
    expect(report().devices[1]).toMatchObject({ memory_total_mib: 16_384, memory_free_mib: null });
  });

  test("an APU has its share of RAM, counted once, and without ROCm the CPU serves", async () => {
    const apu = amdCard("0000:12:00.0", 0.5);
    expect((await machineWith(apu, { ROCM_PATH: "/rocm" })).report()).toMatchObject({
      ram: null,
      devices: [{ kind: "gpu", memory_total_mib: 32_768, memory_free_mib: 30_720 }],
    });
    expect((await machineWith(apu)).devices.hardware.accelerator).toBe("cpu");
  });

  const mib = (value: number) => ({ value, unit: "MB" });
  const amdSmi = [{ gpu: 0, mem_usage: { total_vram: mib(24_576), used_vram: mib(1024), total_gtt: "N/A" } }];
  const bytes = { "VRAM Total Memory (B)": `${24 * GIB}`, "VRAM Total Used Memory (B)": `${GIB}` };
  test.each([
    ["amd-smi", JSON.stringify({ gpu_data: amdSmi }), "AMD GPU"],
    ["amd-smi", JSON.stringify(amdSmi), "AMD GPU"],
    ["rocm-smi", JSON.stringify({ card0: { ...bytes, "Card series": "Navi 31" }, system: {} }), "Navi 31"],
    ["rocm-smi", `WARNING: low power\n${JSON.stringify({ card0: { ...bytes, "Card Series": "MI100" } })}`, "MI100"],
  ])("where the kernel's files are hidden, %s is asked (%#)", async (tool, output, name) => {
    const { report } = await machineWith({ [`bin/${tool}`]: prints(output) });
    expect(report().devices).toMatchObject([{ id: "amd-0", name, memory_total_mib: 24_576, memory_free_mib: 23_552 }]);
  });
});

test.each([
  [0, 49_152],
  [57_344, 57_344],
])("Apple silicon with iogpu.wired_limit_mb=%i is one pool of %i MiB", async (limit, memory_total_mib) => {
  const sysctl = `#!/bin/sh\ncase "$2" in iogpu.*) echo ${limit} ;; *) echo Apple M3 Max ;; esac`;
  const { report, pin } = await machineWith({ "bin/sysctl": sysctl }, {}, { platform: "darwin", arch: "arm64" });
  expect(report()).toMatchObject({
    ram: null,
    devices: [{ id: "metal", name: "Apple M3 Max", memory_total_mib, memory_free_mib: null }],
  });
  expect(pin("metal")).toEqual({});
});

test.each([
  [
    { "cpu.max": "250000 100000\n", "memory.max": "max", "memory.high": `${GIB}`, "memory.current": "0" },
    2,
    1024,
    1024,
  ],
  [{ "cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n", "memory.max": `${GIB}` }, 1, 1024, null],
  [
    { "cpu.max": "max 100000\n", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000" },
    null,
    65_536,
    32_768,
  ],
])("a CPU host under %j", async (limits, cpuLimitCores, memory_total_mib, memory_free_mib) => {
  const files = Object.entries(limits).map(([name, text]) => [`sys/fs/cgroup/${name}`, text]);
  const { devices, report } = await machineWith(Object.fromEntries(files));
  expect(devices.hardware.cpuLimitCores).toBe(cpuLimitCores);
  expect(report()).toMatchObject({ ram: null, devices: [{ kind: "cpu", memory_total_mib, memory_free_mib }] });
});

describe("a tool that hangs", () => {
  test("is killed with its children, makes free memory unknown, and is believed again when it answers", async () => {
    const script = `#!/bin/sh
      cd "\${0%/*}"; if [ -e wedged ]; then /bin/sleep 600 & echo $! >> pids; wait; fi
      echo "0, GPU-a, T4, 9000, 8000, 0, 0, 0"`;
    const { root, devices, report, said } = await machineWith(
      { "bin/nvidia-smi": script },
      {},
      { probeTimeoutMs: 2000 },
    );
    const freeMib = () => devices.refresh().then(() => report().devices[0]?.memory_free_mib);
    writeFileSync(join(root, "bin/wedged"), "");
    await Promise.all(Array.from({ length: 20 }, () => devices.refresh()));
    expect(report().devices).toMatchObject([{ memory_total_mib: 9000, memory_free_mib: null }]);
    expect(said).toEqual([expect.stringContaining("nvidia-smi did not answer within 2 s")]);

    const pids = readFileSync(join(root, "bin/pids"), "utf8").trim().split("\n").map(Number);
    expect(pids).toHaveLength(1);
    await expect.poll(() => isAlive(pids[0]!), PATIENT).toBe(false);
    rmSync(join(root, "bin/wedged"));
    await expect.poll(freeMib, PATIENT).toBe(8000);
  });

  test("and outlives SIGKILL is not started again until it has gone", async () => {
    // No test can make a process that ignores SIGKILL, so the question stands for one.
    const prober = new Prober(scratchContext({}), 20);
    const stuck = Promise.withResolvers<string>();
    let started = 0;
    const ask = () =>
      prober.ask("tool", () => (started++ === 0 ? stuck.promise : Promise.resolve("fresh"))).catch(String);
    for (let round = 0; round < 10; round++) expect(await ask()).toMatch(/tool did not answer/);
    expect(started).toBe(1);
    stuck.resolve("stale");
    await expect.poll(ask, PATIENT).toBe("fresh");
  });
});

test("a tool that is costly is left out of routine readings, but not of those that a lane asks for", async () => {
  const script = `#!/bin/sh\n: > "\${0%/*}/ran"; /bin/sleep 0.2; echo "0, GPU-a, T4, 9000, 8000, 0, 0, 0"`;
  const { root, devices } = await machineWith({ "bin/nvidia-smi": script });
  const runs = async (reading: () => Promise<void>) => {
    rmSync(join(root, "bin/ran"), { force: true });
    await reading();
    return existsSync(join(root, "bin/ran"));
  };
  const routine = () => devices.refreshRoutinely();
  expect([await runs(routine), await runs(routine), await runs(() => devices.refresh())]).toEqual([true, false, true]);
});
