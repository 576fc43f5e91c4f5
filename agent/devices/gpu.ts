import type { Accelerator } from "../install/install-once.ts";

/** Null means unknown, as for a cell such as `[N/A]`. */
export interface Gpu {
  vendor: "nvidia" | "amd" | "apple";
  /** Its number in the vendor's runtime: in bus order for NVIDIA. */
  index: number;
  /** The vendor's, which starts with `GPU-`, or else one made from its place. */
  uuid: string;
  name: string;
  /** Its memory is the system's RAM, of which `totalMib` is then the most that it may use. */
  integrated: boolean;
  totalMib: number | null;
  freeMib: number | null;
  utilizationPercent: number | null;
  temperatureC: number | null;
  powerW: number | null;
}

export interface GpuProcess {
  uuid: string;
  pid: number;
  usedMib: number;
}

/** One way to read one vendor's GPUs. A reading throws a Failure when the driver or its tool fails. */
export interface GpuSource {
  accelerator: Accelerator;
  read(): Promise<Gpu[]>;
  /** Those that the owner's environment leaves to the agent. */
  lent(gpus: Gpu[]): Gpu[];
  processes?(): Promise<GpuProcess[]>;
}

export function amount(text: unknown): number | null {
  return /^\d{1,15}(\.\d+)?$/.test(String(text).trim()) ? Number(text) : null;
}

/** Applies a variable such as `CUDA_VISIBLE_DEVICES`, keeping its order. An empty one hides every GPU. */
export function visibleAmong(gpus: Gpu[], list: string | undefined, numberOf: (gpu: Gpu, at: number) => number): Gpu[] {
  if (list === undefined) return gpus;
  const named = (entry: string) =>
    gpus.find((gpu, at) => entry === String(numberOf(gpu, at)) || (/^GPU-./.test(entry) && gpu.uuid.startsWith(entry)));
  return [...new Set(list.split(",").flatMap((entry) => named(entry.trim()) ?? []))];
}
