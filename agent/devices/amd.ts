import { z } from "zod";
import { Failure } from "../../schema/failure.ts";
import { displayName } from "../../schema/names.ts";
import { MIB } from "../../schema/units.ts";
import { type AmdCard, readAmdCards } from "./amd-sysfs.ts";
import { amount, type Gpu, type GpuSource, visibleAmong } from "./gpu.ts";
import type { Prober } from "./prober.ts";

/** An APU has a token amount of memory of its own, and works in the system's. These are Ollama's thresholds. */
const APU = { maxVramMib: 4096, minGttMib: 8192, minGttPerVram: 4 };

const amdSmiCards = z.array(z.object({ gpu: z.int().min(0), mem_usage: z.unknown().optional() }));
const amdSmiReply = z.union([amdSmiCards, z.object({ gpu_data: amdSmiCards }).transform(({ gpu_data }) => gpu_data)]);
const fields = z.record(z.string(), z.unknown());
const measure = z.object({ value: z.unknown() });

/** The kernel's files first: they cost no process, and tell ROCm's own numbering. */
export function amdSources(prober: Prober, env: NodeJS.ProcessEnv, root: string): GpuSource[] {
  const ask = async (tool: string, args: string[], parse: (json: unknown) => AmdCard[]): Promise<AmdCard[]> => {
    const text = await prober.run(tool, [...args, "--json"]);
    try {
      // Warnings may come before the JSON.
      return text === null ? [] : parse(JSON.parse(text.slice(text.search(/^\s*[[{]/m))));
    } catch {
      throw new Failure(`${tool} gave no list of GPUs.`);
    }
  };
  const readers = [
    () => prober.ask("The amdgpu driver", () => readAmdCards(root)),
    () => ask("amd-smi", ["metric", "--mem-usage"], parseAmdSmi),
    () => ask("rocm-smi", ["--showmeminfo", "vram", "gtt", "--showproductname", "--showuniqueid"], parseRocmSmi),
  ];
  return readers.map((read) => ({
    accelerator: "rocm",
    read: async () => (await read()).map(toGpu),
    lent: (gpus) => lent(gpus, env),
  }));
}

function lent(gpus: Gpu[], env: NodeJS.ProcessEnv): Gpu[] {
  const { ROCR_VISIBLE_DEVICES: first, HIP_VISIBLE_DEVICES: second = env.CUDA_VISIBLE_DEVICES } = env;
  // A desktop processor's two graphics cores would be offered most of the RAM, beside a real card.
  if (first === undefined && second === undefined) {
    return gpus.some((gpu) => !gpu.integrated) ? gpus.filter((gpu) => !gpu.integrated) : gpus;
  }
  // HIP numbers what ROCr has left it.
  const left = visibleAmong(gpus, first, (gpu) => gpu.index);
  return visibleAmong(left, second, (gpu, at) => (first === undefined ? gpu.index : at));
}

function toGpu({ index, uniqueId = "", name, vram, gtt, ...sensors }: AmdCard): Gpu {
  const [vramMib, gttMib] = [vram.totalMib ?? Infinity, gtt?.totalMib ?? 0];
  const integrated = vramMib <= APU.maxVramMib && gttMib >= Math.max(APU.minGttMib, APU.minGttPerVram * vramMib);
  const { totalMib, usedMib } = integrated && gtt ? gtt : vram;
  const id = /^(?!0+$)([\da-f]{1,16})$/i.exec(uniqueId.replace(/^0x/, ""))?.[1];
  return {
    vendor: "amd",
    index,
    uuid: id ? `GPU-${id.toLowerCase().padStart(16, "0")}` : `amd-${index}`,
    name: displayName.safeParse(name).data ?? "AMD GPU",
    integrated,
    totalMib: totalMib ? Math.floor(totalMib) : null,
    freeMib: !totalMib || usedMib === null ? null : Math.max(0, Math.floor(totalMib - usedMib)),
    utilizationPercent: sensors.utilizationPercent ?? null,
    temperatureC: sensors.temperatureC ?? null,
    powerW: sensors.powerW ?? null,
  };
}

function parseAmdSmi(json: unknown): AmdCard[] {
  return amdSmiReply.parse(json).map(({ gpu, mem_usage }) => {
    const mib = (key: string) => amount(measure.safeParse(fields.safeParse(mem_usage).data?.[key]).data?.value);
    const memory = (kind: string) => ({ totalMib: mib(`total_${kind}`), usedMib: mib(`used_${kind}`) });
    return { index: gpu, vram: memory("vram"), gtt: memory("gtt") };
  });
}

function parseRocmSmi(json: unknown): AmdCard[] {
  return Object.entries(fields.parse(json)).flatMap(([key, card]) => {
    const index = amount(/^card(\d+)$/.exec(key)?.[1]);
    if (index === null) return [];
    // The keys' case varies between versions.
    const said = new Map(Object.entries(fields.parse(card)).map(([name, value]) => [name.toLowerCase(), `${value}`]));
    const mib = (name: string) => {
      const bytes = amount(said.get(`${name} memory (b)`));
      return bytes === null ? null : bytes / MIB;
    };
    const memory = (kind: string) => ({ totalMib: mib(`${kind} total`), usedMib: mib(`${kind} total used`) });
    const name = said.get("card series")?.replace(/^N\/A$/, "");
    return { index, uniqueId: said.get("unique id"), name, vram: memory("vram"), gtt: memory("gtt") };
  });
}
