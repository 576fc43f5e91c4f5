import type { Accelerator } from "../install/install-once.ts";
import type { Gpu } from "./nvidia-smi.ts";
import type { Capacity } from "./system-memory.ts";

// Metal lets a process keep 65 to 84% of RAM, more on larger machines.
const METAL_SHARE = 0.7;

export interface Device extends Capacity {
  id: string;
  name: string;
  kind: "gpu" | "cpu";
  /** As nvidia-smi last gave it. */
  gpu: Gpu | null;
  /** Whether its memory is the system's RAM. */
  sharesRam: boolean;
}

/** What an engine's defaults depend on. */
export interface Hardware {
  accelerator: Accelerator;
  /** Largest first. */
  devicesMib: number[];
  limitMib: number | null;
  ramMib: number;
  sharesRam: boolean;
}

type System = Pick<NodeJS.Process, "platform" | "arch">;

export function acceleratorOf(gpus: Gpu[], { platform, arch }: System = process): Accelerator {
  if (gpus.length > 0) return "cuda";
  return platform === "darwin" && arch === "arm64" ? "metal" : "cpu";
}

/** The places where lanes can go. */
export function surveyDevices(gpus: Gpu[], ram: Capacity, accelerator: Accelerator): Device[] {
  if (accelerator === "cpu")
    return [{ id: "cpu", name: "System memory", kind: "cpu", gpu: null, sharesRam: true, ...ram }];
  if (accelerator === "metal") {
    const totalMib = Math.floor(ram.totalMib * METAL_SHARE);
    return [{ id: "metal", name: "Apple silicon", kind: "gpu", gpu: null, sharesRam: true, totalMib, freeMib: null }];
  }
  // GB10 and Jetson have no memory of their own. RAM is divided among such GPUs, so that it counts once.
  const unified = gpus.filter((gpu) => gpu.totalMib === null).length;
  const share = (mib: number) => Math.floor(mib / unified);
  return gpus.map((gpu) => {
    const device = { id: gpu.uuid, name: gpu.name, kind: "gpu" as const, gpu };
    if (gpu.totalMib !== null) return { ...device, sharesRam: false, totalMib: gpu.totalMib, freeMib: gpu.freeMib };
    const freeMib = ram.freeMib === null ? null : share(ram.freeMib);
    return { ...device, sharesRam: true, totalMib: share(ram.totalMib), freeMib };
  });
}
