import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { scratchContext, scratchFolder } from "../models/testing/scratch-context.ts";
import { DeviceLocks } from "./device-locks.ts";
import { Devices } from "./devices.ts";
import { readSystemMemory } from "./system-memory.ts";

const GIB = 2 ** 30;
const TWO_GPUS = `echo "0, GPU-aaa, NVIDIA T4, 15360, 15000, 3, 41, 27.5
1, GPU-bbb, NVIDIA A100, PCIe, 81920, 80000, [N/A], ERR!, [Not Supported]"`;

async function discover(script: string, env: NodeJS.ProcessEnv = {}) {
  const folder = scratchFolder({ "nvidia-smi": `#!/bin/sh\ncd "\${0%/*}"\n${script}\n` });
  const context = scratchContext({ PATH: `${folder}:/bin:/usr/bin`, ...env });
  const devices = new Devices(null, context);
  await devices.discover();
  return { devices, said: context.said };
}

describe("nvidia-smi", () => {
  test("GPUs go by UUID, and what is not known is null", async () => {
    expect((await discover(TWO_GPUS)).devices.report().devices).toMatchObject([
      { id: "GPU-aaa", name: "NVIDIA T4", memory_other_mib: 360, power_w: 27.5 },
      { id: "GPU-bbb", name: "NVIDIA A100, PCIe", utilization_percent: null, temperature_c: null, power_w: null },
    ]);
  });

  test.each(["1", "GPU-bb"])("CUDA_VISIBLE_DEVICES=%s lends only that GPU", async (CUDA_VISIBLE_DEVICES) => {
    const { devices } = await discover(TWO_GPUS, { CUDA_VISIBLE_DEVICES });
    expect(devices.find(["GPU-aaa", "GPU-bbb"])).toMatchObject([{ gpu: { index: 1 } }]);
  });

  test("a broken driver at the start leaves system memory, and says why", async () => {
    const { devices, said } = await discover('echo "Failed to initialize NVML"; exit 18');
    expect(devices.hardware.accelerator).not.toBe("cuda");
    expect(said).toEqual([expect.stringContaining("Failed to initialize NVML")]);
  });

  test("one that breaks later keeps its GPUs, with free memory unknown and one warning", async () => {
    const { devices, said } = await discover(`[ -e ran ] && exit 15; : > ran; ${TWO_GPUS}`);
    await Promise.all([devices.refresh(), devices.refresh()]);
    expect(devices.report().devices[0]).toMatchObject({ memory_total_mib: 15_360, memory_free_mib: null });
    expect(said).toHaveLength(1);
  });

  test("memory that the driver is slow to free is waited for", async () => {
    const { devices } = await discover(`case "$1" in --query-gpu*) ;; *) exit ;; esac
      echo >> calls; case $(($(wc -l < calls))) in 2|3|4) free=1000 ;; *) free=9000 ;; esac
      echo "0, GPU-aaa, T4, 9000, $free, 0, 0, 0"`);
    const tenant = devices.moveIn(["GPU-aaa"], () => []);
    await devices.refresh();
    expect(tenant.totalMib).toBe(8000);
    expect(await devices.moveOut(tenant)).toBe(0);
    expect(devices.report().devices).toMatchObject([{ memory_free_mib: 9000, memory_other_mib: 0 }]);
  });
});

describe("system memory", () => {
  const machine = (files: Record<string, string>) =>
    readSystemMemory(scratchFolder({ "proc/meminfo": "MemTotal: 67108864 kB\nMemAvailable: 33554432 kB\n", ...files }));

  test("is the machine's where no limit is set", () => {
    const files = { "sys/fs/cgroup/memory.max": "max", "sys/fs/cgroup/memory/memory.limit_in_bytes": String(2 ** 63) };
    expect(machine(files)).toEqual({ totalMib: 65_536, freeMib: 32_768 });
  });

  test.each([
    ["0::/a/b", "a", "memory.max", "memory.current", "inactive_file"],
    ["4:memory:/outside", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"],
  ])("keeps to the limit above %s, whose page cache is free", (membership, group, limit, usage, cache) => {
    const file = (name: string) => join("sys/fs/cgroup", group, name);
    const files = {
      "proc/self/cgroup": `${membership}\n`,
      [file(limit)]: `${8 * GIB}\n`,
      [file(usage)]: `${5 * GIB}\n`,
      [file("memory.stat")]: `${cache} ${3 * GIB}\n`,
    };
    expect(machine(files)).toEqual({ totalMib: 8192, freeMib: 6144 });
  });
});

test("a turn at a device that is given up lets no later one go early", async () => {
  const locks = new DeviceLocks();
  const order: string[] = [];
  const leaver = new AbortController();
  let finish = () => {};
  const first = locks.hold(["a", "b"], undefined, () => new Promise<void>((resolve) => (finish = resolve)));
  const left = locks.hold(["b"], leaver.signal, async () => order.push("left"));
  const last = locks.hold(["b", "c"], undefined, async () => order.push("last"));
  leaver.abort();
  await expect(left).rejects.toThrow();
  await locks.hold(["d"], undefined, async () => order.push("elsewhere"));
  finish();
  await Promise.all([first, last]);
  expect(order).toEqual(["elsewhere", "last"]);
});
