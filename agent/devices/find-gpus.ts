import { accessSync, constants, existsSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../schema/failure.ts";
import { MAX_DEVICES_PER_HOST } from "../../schema/host-report.ts";
import { errorCode } from "../config/file-error.ts";
import { findProgram } from "../install/programs.ts";
import type { SetupContext } from "../setup-context.ts";
import { amdSources } from "./amd.ts";
import { appleGpu } from "./apple.ts";
import type { Gpu, GpuSource } from "./gpu.ts";
import { nvidiaGpus } from "./nvidia-smi.ts";
import { PROBE_TIMEOUT_MS, Prober } from "./prober.ts";
import { readSystemMemory } from "./system-memory.ts";

/** Where devices are looked for. Tests give a folder of fixtures as the root. */
export interface Machine extends Pick<NodeJS.Process, "platform" | "arch"> {
  root: string;
  probeTimeoutMs: number;
}

export const THIS_MACHINE: Machine = {
  platform: process.platform,
  arch: process.arch,
  root: "/",
  probeTimeoutMs: PROBE_TIMEOUT_MS,
};

/** Each is one or more whole sentences. */
export interface DeviceProblem {
  problem: string;
  advice: string;
}

export interface FoundGpus {
  source: GpuSource | null;
  gpus: Gpu[];
  problems: DeviceProblem[];
}

type Context = Pick<SetupContext, "env" | "signal">;

/** The GPUs of the first vendor that has any to lend. One host runs one build of each engine, so vendors do not mix. */
export async function findGpus(context: Context, machine: Machine): Promise<FoundGpus> {
  const problems: DeviceProblem[] = [];
  for (const source of sourcesOn(machine, context)) {
    const all = await source.read().catch((error: unknown) => {
      const advice = "Its GPUs go unused. Mend the driver (after an update, a reboot does), and start the agent again.";
      if (!context.signal.aborted) problems.push({ problem: messageOf(error), advice });
      return [];
    });
    const gpus = withDistinctIds(source.lent(all)).slice(0, MAX_DEVICES_PER_HOST);
    if (gpus.length === 0) continue;
    const denied = source.accelerator === "rocm" ? deniedRocm(machine) : null;
    if (denied) return { source: null, gpus: [], problems: [...problems, denied] };
    return { source, gpus, problems: [...problems, ...gpus.flatMap(hiddenMemory)] };
  }
  return { source: null, gpus: [], problems };
}

function sourcesOn(machine: Machine, context: Context): GpuSource[] {
  const { env } = context;
  const prober = (extra: NodeJS.ProcessEnv = {}) =>
    new Prober({ ...context, env: { ...env, ...extra } }, machine.probeTimeoutMs);
  const sources = [nvidiaGpus(prober(), env)];
  if (hasRocm(machine, env)) sources.push(...amdSources(prober(), env, machine.root));
  if (machine.platform === "darwin" && machine.arch === "arm64") {
    // A launchd job's PATH may lack the system's own folder.
    sources.push(appleGpu(prober({ PATH: `${env.PATH}:/usr/sbin` }), readSystemMemory(machine.root).totalMib));
  }
  return sources;
}

/** Every laptop with a Ryzen has an AMD GPU. Without ROCm no engine could use it, and the CPU serves better. */
export function hasRocm({ root }: Machine, env: NodeJS.ProcessEnv): boolean {
  if (env.ROCM_PATH || env.ROCR_VISIBLE_DEVICES || existsSync(join(root, "opt/rocm"))) return true;
  return findProgram(["amd-smi", "rocm-smi", "rocminfo"], env) !== undefined;
}

function deniedRocm({ root }: Machine): DeviceProblem | null {
  try {
    accessSync(join(root, "dev/kfd"), constants.R_OK | constants.W_OK);
    return null;
  } catch (error) {
    // Under WSL there is no such file, and ROCm works.
    if (errorCode(error) === "ENOENT") return null;
    return {
      problem: "This user may not open /dev/kfd, so the AMD GPUs go unused.",
      advice: "Add the user to the groups render and video, and log in again.",
    };
  }
}

function hiddenMemory({ name, totalMib, integrated }: Gpu): DeviceProblem[] {
  if (totalMib !== null || integrated) return [];
  return [
    {
      problem: `The driver does not give the memory of ${name}, as under MIG, so the system's RAM stands in for it.`,
      advice: "Set memory_limit to its real size.",
    },
  ];
}

/** Two cards under one id would be booked as one, so a repeat is left out. */
function withDistinctIds(gpus: Gpu[]): Gpu[] {
  return gpus.filter((gpu, at) => gpus.findIndex(({ uuid }) => uuid === gpu.uuid) === at);
}
