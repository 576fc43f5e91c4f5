import { execFile } from "node:child_process";
import { Failure } from "../../schema/failure.ts";
import { MAX_DEVICES_PER_HOST } from "../../schema/host-report.ts";
import { displayName } from "../../schema/names.ts";
import { findProgram } from "../install/programs.ts";
import { childEnv } from "../process/child-env.ts";

const TIMEOUT_MS = 10_000;
const MAX_OUTPUT_BYTES = 1024 * 1024;
const GPU_QUERY = "--query-gpu=index,uuid,name,memory.total,memory.free,utilization.gpu,temperature.gpu,power.draw";
const PROCESS_QUERY = "--query-compute-apps=gpu_uuid,pid,used_memory";

/** Null stands for a cell such as `[N/A]`. */
export interface Gpu {
  /** In bus order. */
  index: number;
  uuid: string;
  name: string;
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

/** The GPUs that `CUDA_VISIBLE_DEVICES` allows; none if there is no nvidia-smi. */
export async function readGpus(env: NodeJS.ProcessEnv): Promise<Gpu[]> {
  const allowed = env.CUDA_VISIBLE_DEVICES?.split(",").map((entry) => entry.trim());
  const isAllowed = ({ index, uuid }: Gpu) =>
    allowed?.some((entry) => entry === String(index) || (entry.startsWith("GPU-") && uuid.startsWith(entry))) ?? true;
  return (await query(GPU_QUERY, env)).flatMap(parseGpu).filter(isAllowed).slice(0, MAX_DEVICES_PER_HOST);
}

/** In a container the list may be empty, or hold the ids that the processes have outside it. */
export async function readGpuProcesses(env: NodeJS.ProcessEnv): Promise<GpuProcess[]> {
  return (await query(PROCESS_QUERY, env).catch(() => [])).flatMap(([uuid = "", pid, used]) => {
    const usedMib = amount(used);
    return usedMib === null ? [] : { uuid, pid: Number(pid), usedMib };
  });
}

function parseGpu([first, uuid = "", ...cells]: string[]): Gpu[] {
  const index = amount(first);
  if (index === null || cells.length < 6) return [];
  const [totalMib = null, freeMib = null, utilizationPercent = null, temperatureC = null, powerW = null] = cells
    .splice(-5)
    .map(amount);
  return [
    {
      index,
      uuid: /^[\w-]{1,100}$/.test(uuid) ? uuid : `gpu-${index}`,
      name: displayName.safeParse(cells.join(", ")).data ?? "NVIDIA GPU",
      totalMib,
      freeMib,
      utilizationPercent,
      temperatureC,
      powerW,
    },
  ];
}

function amount(cell = ""): number | null {
  return /^\d{1,11}(\.\d+)?$/.test(cell) ? Number(cell) : null;
}

function query(fields: string, env: NodeJS.ProcessEnv): Promise<string[][]> {
  const program = findProgram(["nvidia-smi"], env);
  if (program === undefined) return Promise.resolve([]);
  return new Promise((resolve, reject) => {
    // Under a wedged driver the process cannot even be killed, so the time-out does not wait for its exit.
    const timer = setTimeout(() => {
      child.kill("SIGKILL");
      reject(new Failure(`nvidia-smi did not answer within ${TIMEOUT_MS / 1000} s`));
    }, TIMEOUT_MS);
    const options = { env: childEnv(env), maxBuffer: MAX_OUTPUT_BYTES };
    const child = execFile(program, [fields, "--format=csv,noheader,nounits"], options, (error, stdout, stderr) => {
      clearTimeout(timer);
      if (error) reject(new Failure(`nvidia-smi failed: ${(stdout + stderr || error.message).trim().split("\n")[0]}`));
      else resolve(stdout.split("\n").map((row) => row.split(",").map((cell) => cell.trim())));
    });
  });
}
