import { displayName } from "../../schema/names.ts";
import { amount, type Gpu, type GpuSource } from "./gpu.ts";
import type { Prober } from "./prober.ts";

/** Metal lets a process keep 65 to 84% of RAM, more on larger machines. These are the low ends. */
const METAL_SHARE = { small: 0.65, large: 0.75, largeFromMib: 48 * 1024 };

/** macOS does not say how much of the GPU's share is free, so that stays unknown and one reading is enough. */
export function appleGpu(prober: Prober, ramMib: number): GpuSource {
  const sysctl = (name: string) => prober.run("sysctl", ["-n", name]).catch(() => null);
  const read = async (): Promise<Gpu[]> => {
    const share = ramMib >= METAL_SHARE.largeFromMib ? METAL_SHARE.large : METAL_SHARE.small;
    return [
      {
        vendor: "apple",
        index: 0,
        uuid: "metal",
        name: displayName.safeParse((await sysctl("machdep.cpu.brand_string"))?.trim()).data ?? "Apple silicon",
        integrated: true,
        // It is 0 unless the owner has set it.
        totalMib: amount(await sysctl("iogpu.wired_limit_mb")) || Math.floor(ramMib * share),
        freeMib: null,
        utilizationPercent: null,
        temperatureC: null,
        powerW: null,
      },
    ];
  };
  let reading: Promise<Gpu[]> | undefined;
  return { accelerator: "metal", read: () => (reading ??= read()), lent: (gpus) => gpus };
}
