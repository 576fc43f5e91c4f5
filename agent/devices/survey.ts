import type { Accelerator } from "../install/install-once.ts";
import type { Gpu } from "./gpu.ts";
import type { Capacity } from "./system-memory.ts";

export interface Device extends Capacity {
  id: string;
  name: string;
  kind: "gpu" | "cpu";
  /** As its driver last gave it. */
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
  /** The whole cores that a cgroup's quota allows. An engine that starts more threads is throttled. */
  cpuLimitCores: number | null;
}

/** The places where lanes can go. */
export function surveyDevices(gpus: Gpu[], ram: Capacity): Device[] {
  if (gpus.length === 0) return [{ id: "cpu", name: "System memory", kind: "cpu", gpu: null, sharesRam: true, ...ram }];
  // RAM is divided among the GPUs that have no memory of their own, or will not say, so that it counts once.
  const sharers = gpus.filter((gpu) => gpu.integrated || gpu.totalMib === null).length;
  const share = (mib: number, gpuMib: number | null) => Math.floor(Math.min(mib / sharers, gpuMib ?? Infinity));
  return gpus.map((gpu) => {
    const { totalMib, freeMib } = gpu;
    const device = { id: gpu.uuid, name: gpu.name, kind: "gpu" as const, gpu };
    if (!gpu.integrated && totalMib !== null) return { ...device, sharesRam: false, totalMib, freeMib };
    return {
      ...device,
      sharesRam: true,
      totalMib: share(ram.totalMib, totalMib),
      freeMib: ram.freeMib === null || (totalMib !== null && freeMib === null) ? null : share(ram.freeMib, freeMib),
    };
  });
}
