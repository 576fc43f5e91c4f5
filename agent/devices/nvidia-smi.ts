import { displayName } from "../../schema/names.ts";
import { amount, type Gpu, type GpuProcess, type GpuSource, visibleAmong } from "./gpu.ts";
import type { Prober } from "./prober.ts";

const GPU_QUERY = "--query-gpu=index,uuid,name,memory.total,memory.free,utilization.gpu,temperature.gpu,power.draw";
const PROCESS_QUERY = "--query-compute-apps=gpu_uuid,pid,used_memory";

/** What GB10 and Jetson say of the memory that they do not have. Any other text hides a real figure. */
const NO_OWN_MEMORY = /N\/A|Not Supported/i;

/** The GPUs that `CUDA_VISIBLE_DEVICES` allows; none if there is no nvidia-smi. */
export function nvidiaGpus(prober: Prober, env: NodeJS.ProcessEnv): GpuSource {
  const query = async (fields: string): Promise<string[][]> => {
    const text = await prober.run("nvidia-smi", [fields, "--format=csv,noheader,nounits"]);
    return (text ?? "").split("\n").map((row) => row.split(",").map((cell) => cell.trim()));
  };
  return {
    accelerator: "cuda",
    read: async () => (await query(GPU_QUERY)).flatMap(parseGpu),
    lent: (gpus) => visibleAmong(gpus, env.CUDA_VISIBLE_DEVICES, (gpu) => gpu.index),
    // In a container the list may be empty, or hold the ids that the processes have outside it.
    processes: async () => (await query(PROCESS_QUERY)).flatMap(parseProcess),
  };
}

function parseProcess([uuid = "", pid, used]: string[]): GpuProcess[] {
  const usedMib = amount(used);
  return usedMib === null ? [] : [{ uuid, pid: Number(pid), usedMib }];
}

function parseGpu([first, uuid = "", ...cells]: string[]): Gpu[] {
  const index = amount(first);
  if (index === null || cells.length < 6) return [];
  const hasNoMemory = NO_OWN_MEMORY.test(cells.at(-5) ?? "");
  const [totalMib = null, freeMib = null, utilizationPercent = null, temperatureC = null, powerW = null] = cells
    .splice(-5)
    .map(amount);
  return [
    {
      vendor: "nvidia",
      index,
      uuid: /^[\w-]{1,100}$/.test(uuid) ? uuid : `gpu-${index}`,
      name: displayName.safeParse(cells.join(", ")).data ?? "NVIDIA GPU",
      integrated: hasNoMemory,
      // No card has none, so this too is a figure that the driver lacks.
      totalMib: totalMib || null,
      freeMib,
      utilizationPercent,
      temperatureC,
      powerW,
    },
  ];
}
