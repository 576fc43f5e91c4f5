import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Accelerator } from "../install/install-once.ts";
import { findProgram } from "../install/programs.ts";
import { type DeviceProblem, findGpus, hasRocm, type Machine, THIS_MACHINE } from "./find-gpus.ts";
import { type Device, surveyDevices } from "./survey.ts";
import { readSystemMemory } from "./system-memory.ts";

const PCI_VENDORS = { nvidia: "0x10de", amd: "0x1002" };
/** Display controllers, and the accelerators that have no output. */
const GPU_CLASS = /^0x(03|12)/;
const HIDING_VARIABLES = ["CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"];

export interface DeviceCheck {
  accelerator: Accelerator;
  devices: Device[];
  problems: DeviceProblem[];
}

/** What an agent would find, and why a GPU that the machine has would go unused. */
export async function checkDevices(env: NodeJS.ProcessEnv, machine = THIS_MACHINE): Promise<DeviceCheck> {
  const { source, gpus, problems } = await findGpus({ env, signal: new AbortController().signal }, machine);
  return {
    accelerator: source?.accelerator ?? "cpu",
    devices: surveyDevices(gpus, readSystemMemory(machine.root)),
    problems: source === null && problems.length === 0 ? [...unusedCards(machine, env)] : problems,
  };
}

function* unusedCards(machine: Machine, env: NodeJS.ProcessEnv): Generator<DeviceProblem> {
  const vendors = gpuVendorsOnBus(machine.root);
  const hasDriver = findProgram(["nvidia-smi"], env) !== undefined;
  const hiding = HIDING_VARIABLES.find((name) => env[name] !== undefined);
  if (hiding && (hasDriver || hasRocm(machine, env))) {
    yield { problem: `${hiding} leaves no GPU, so models run on the CPU.`, advice: "Unset it, or name a GPU in it." };
  }
  if (vendors.includes(PCI_VENDORS.nvidia) && !hasDriver) {
    yield {
      problem: "This machine has an NVIDIA GPU, but nvidia-smi is not on PATH, so models run on the CPU.",
      advice: "Install NVIDIA's driver. In a container, pass --gpus all.",
    };
  }
  if (vendors.includes(PCI_VENDORS.amd) && !hasRocm(machine, env)) {
    yield {
      problem: "This machine has an AMD GPU, but ROCm was not found, so models run on the CPU.",
      advice: "Install ROCm, or set ROCM_PATH. In a container, pass --device /dev/kfd --device /dev/dri.",
    };
  }
}

function gpuVendorsOnBus(root: string): string[] {
  const bus = join(root, "sys/bus/pci/devices");
  const read = (device: string, name: string) => readFileSync(join(bus, device, name), "latin1").trim();
  try {
    return readdirSync(bus).flatMap((device) => (GPU_CLASS.test(read(device, "class")) ? read(device, "vendor") : []));
  } catch {
    return [];
  }
}
