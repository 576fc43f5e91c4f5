import { readFileSync } from "node:fs";
import { totalmem } from "node:os";
import { dirname, join } from "node:path";
import { MIB } from "../../schema/units.ts";
import { procFieldMib } from "../process/process-memory.ts";

export interface Capacity {
  totalMib: number;
  freeMib: number | null;
}

const MEMORY_FILES = [
  // Past memory.high a process is not killed, but it crawls.
  { version: 2, limits: ["memory.max", "memory.high"], usage: "memory.current", statPrefix: "" },
  { version: 1, limits: ["memory.limit_in_bytes"], usage: "memory.usage_in_bytes", statPrefix: "total_" },
] as const;

/** The RAM that this process and its children may use. Only Linux says how much of it could be freed. */
export function readSystemMemory(root = "/"): Capacity {
  const meminfo = read(root, "proc/meminfo");
  let totalMib = procFieldMib(meminfo, "MemTotal") ?? totalmem() / MIB;
  let freeMib = procFieldMib(meminfo, "MemAvailable");
  const machineMib = totalMib;
  for (const { limitMib, usedMib } of memoryLimits(root)) {
    // Version 1 writes "no limit" as a huge number.
    if (limitMib >= machineMib) continue;
    totalMib = Math.min(totalMib, limitMib);
    freeMib = freeMib === null || usedMib === null ? null : Math.min(freeMib, Math.max(0, limitMib - usedMib));
  }
  return { totalMib: Math.floor(totalMib), freeMib: freeMib === null ? null : Math.floor(freeMib) };
}

/** Whole cores, and at least one. Null without a quota. */
export function readCpuLimit(root = "/"): number | null {
  const quotas = [
    ...groupFolders(root, 2, "cpu").map((folder) => read(folder, "cpu.max").split(" ")),
    ...groupFolders(root, 1, "cpu").map((folder) => ["quota", "period"].map((it) => read(folder, `cpu.cfs_${it}_us`))),
  ];
  const cores = quotas.map(([quota, period]) => Number(quota) / Number(period)).filter((each) => each > 0);
  return cores.length > 0 ? Math.max(1, Math.floor(Math.min(...cores))) : null;
}

function* memoryLimits(root: string): Generator<{ limitMib: number; usedMib: number | null }> {
  for (const { version, limits, usage, statPrefix } of MEMORY_FILES) {
    for (const folder of groupFolders(root, version, "memory")) {
      const bytesIn = (name: string) => Number.parseInt(read(folder, name), 10);
      const limitBytes = Math.min(...limits.map((name) => bytesIn(name) || Infinity));
      if (limitBytes === Infinity) continue;
      // Usage includes the page cache, which gives way when memory is needed.
      const cache = read(folder, "memory.stat").matchAll(new RegExp(`^${statPrefix}(?:in)?active_file (\\d+)`, "gm"));
      const usedBytes = [...cache].reduce((used, match) => used - Number(match[1]), bytesIn(usage));
      yield { limitMib: limitBytes / MIB, usedMib: Number.isNaN(usedBytes) ? null : Math.max(0, usedBytes) / MIB };
    }
  }
}

/** Any ancestor may set a limit, and in a container the group's own folder is the mount itself. */
function groupFolders(root: string, version: 1 | 2, controller: "memory" | "cpu"): string[] {
  const line = version === 2 ? /^0::(.*)$/m : new RegExp(`^\\d+:(?:\\w+,)*${controller}(?:,\\w+)*:(.*)$`, "m");
  const mount = join(root, "sys/fs/cgroup", version === 2 ? "" : controller);
  const folders: string[] = [];
  for (let group = join("/", line.exec(read(root, "proc/self/cgroup"))?.[1] ?? ""); ; group = dirname(group)) {
    folders.push(join(mount, group));
    if (group === dirname(group)) return folders;
  }
}

function read(folder: string, name: string): string {
  try {
    return readFileSync(join(folder, name), "latin1");
  } catch {
    return "";
  }
}
