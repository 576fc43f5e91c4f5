import { readFileSync } from "node:fs";
import { totalmem } from "node:os";
import { dirname, join } from "node:path";
import { MIB } from "../../schema/units.ts";
import { procFieldMib } from "../process/process-memory.ts";

export interface Capacity {
  totalMib: number;
  freeMib: number | null;
}

const CGROUP_VERSIONS = [
  { line: /^0::(.*)$/m, mount: "sys/fs/cgroup", limit: "memory.max", usage: "memory.current", statPrefix: "" },
  {
    line: /^\d+:(?:\w+,)*memory(?:,\w+)*:(.*)$/m,
    mount: "sys/fs/cgroup/memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    statPrefix: "total_",
  },
];

/** The RAM that this process and its children may use. Only Linux says how much of it could be freed. */
export function readSystemMemory(root = "/"): Capacity {
  const meminfo = read(root, "proc/meminfo");
  let totalMib = procFieldMib(meminfo, "MemTotal") ?? totalmem() / MIB;
  let freeMib = procFieldMib(meminfo, "MemAvailable");
  for (const { limitMib, usedMib } of cgroupLimits(root)) {
    totalMib = Math.min(totalMib, limitMib);
    if (freeMib !== null) freeMib = Math.min(freeMib, Math.max(0, limitMib - usedMib));
  }
  return { totalMib: Math.floor(totalMib), freeMib: freeMib === null ? null : Math.floor(freeMib) };
}

/** Any ancestor may set a limit, and in a container the group's own folder is the mount itself. */
function* cgroupLimits(root: string): Generator<{ limitMib: number; usedMib: number }> {
  const membership = read(root, "proc/self/cgroup");
  for (const { line, mount, limit, usage, statPrefix } of CGROUP_VERSIONS) {
    for (let group = join("/", line.exec(membership)?.[1] ?? ""); ; group = dirname(group)) {
      const folder = join(root, mount, group);
      const limitBytes = Number.parseInt(read(folder, limit), 10);
      if (limitBytes > 0) {
        // Usage includes the page cache, which gives way when memory is needed.
        const cache = read(folder, "memory.stat").matchAll(new RegExp(`^${statPrefix}(?:in)?active_file (\\d+)`, "gm"));
        const usedBytes = [...cache].reduce((used, match) => used - Number(match[1]), Number(read(folder, usage)));
        yield { limitMib: limitBytes / MIB, usedMib: Math.max(0, usedBytes) / MIB };
      }
      if (group === dirname(group)) break;
    }
  }
}

function read(folder: string, name: string): string {
  try {
    return readFileSync(join(folder, name), "latin1");
  } catch {
    return "";
  }
}
