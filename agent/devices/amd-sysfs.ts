import { readdir, readFile, realpath } from "node:fs/promises";
import { basename, join } from "node:path";
import { MIB } from "../../schema/units.ts";
import { amount } from "./gpu.ts";

/** What the kernel, amd-smi or rocm-smi says of one card. */
export interface AmdCard {
  index: number;
  /** Hexadecimal. Many cards have none. */
  uniqueId?: string | undefined;
  name?: string | undefined;
  vram: AmdMemory;
  /** The part of the system's RAM that the card may map. */
  gtt?: AmdMemory | undefined;
  utilizationPercent?: number | null;
  temperatureC?: number | null;
  powerW?: number | null;
}

export interface AmdMemory {
  totalMib: number | null;
  usedMib: number | null;
}

/** One file at a time, so that a wedged driver holds one thread at most. */
export async function readAmdCards(root: string): Promise<AmdCard[]> {
  const drm = join(root, "sys/class/drm");
  const folders = new Map<string, string>();
  for (const card of (await namesIn(drm)).filter((name) => /^card\d+$/.test(name))) {
    const folder = await realpath(join(drm, card, "device")).catch(() => null);
    if (folder && (await read(folder, "mem_info_vram_total"))) folders.set(basename(folder), folder);
  }
  const cards: AmdCard[] = [];
  if (folders.size === 0) return cards;
  for (const [index, address] of ((await runtimeOrder(root)) ?? [...folders.keys()].sort()).entries()) {
    const folder = folders.get(address);
    if (folder) cards.push({ index, ...(await readCard(folder)) });
  }
  return cards;
}

/** PCI addresses in ROCm's order, which is not that of the cards' numbers. A container cannot read others' nodes. */
async function runtimeOrder(root: string): Promise<string[] | null> {
  const nodes = join(root, "sys/class/kfd/kfd/topology/nodes");
  const names = (await namesIn(nodes)).sort((a, b) => Number(a) - Number(b));
  const addresses: string[] = [];
  for (const name of names) {
    const properties = await read(join(nodes, name), "properties");
    const field = (key: string) => Number(new RegExp(`^${key} (\\d+)$`, "m").exec(properties)?.[1] ?? 0);
    if (field("simd_count") === 0) continue;
    const place = field("location_id");
    const hex = (value: number, digits: number) => value.toString(16).padStart(digits, "0");
    addresses.push(`${hex(field("domain"), 4)}:${hex(place >> 8, 2)}:${hex((place >> 3) & 31, 2)}.${place & 7}`);
  }
  return names.length > 0 ? addresses : null;
}

async function readCard(folder: string): Promise<Omit<AmdCard, "index">> {
  const figure = async (name: string, unit = 1) => {
    const value = amount(await read(folder, name));
    return value === null ? null : value / unit;
  };
  const memory = async (kind: string): Promise<AmdMemory> => ({
    totalMib: await figure(`mem_info_${kind}_total`, MIB),
    usedMib: await figure(`mem_info_${kind}_used`, MIB),
  });
  const card = {
    uniqueId: await read(folder, "unique_id"),
    name: await read(folder, "product_name"),
    vram: await memory("vram"),
    gtt: await memory("gtt"),
  };
  // Reading a sensor could wake a card that has powered down.
  if ((await read(folder, "power/runtime_status")) === "suspended") return card;
  const sensors = join("hwmon", (await namesIn(join(folder, "hwmon")))[0] ?? "");
  return {
    ...card,
    utilizationPercent: await figure("gpu_busy_percent"),
    temperatureC: await figure(join(sensors, "temp1_input"), 1000),
    powerW: (await figure(join(sensors, "power1_average"), 1e6)) ?? (await figure(join(sensors, "power1_input"), 1e6)),
  };
}

function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch(() => []);
}

async function read(folder: string, name: string): Promise<string> {
  return (await readFile(join(folder, name), "latin1").catch(() => "")).trim();
}
