import { readFile } from "node:fs/promises";

export interface ProcessMemory {
  residentMib: number;
  /** Without mapped files, which the system counts as available. */
  anonymousMib: number;
}

/** A line such as "MemTotal: 1024 kB", as /proc writes them. */
export function procFieldMib(text: string, name: string): number | null {
  const kib = new RegExp(`^${name}:\\s+(\\d+) kB`, "m").exec(text)?.[1];
  return kib === undefined ? null : Number(kib) / 1024;
}

/** Proportional sizes, so that pages which workers share count once. Null where the system does not say. */
export async function readProcessMemory(pids: number[]): Promise<ProcessMemory | null> {
  const texts = await Promise.all(pids.map((pid) => readFile(`/proc/${pid}/smaps_rollup`, "latin1").catch(() => "")));
  const sumMib = (name: string) => texts.reduce((sum, text) => sum + (procFieldMib(text, name) ?? 0), 0);
  const residentMib = sumMib("Pss");
  return residentMib === 0 ? null : { residentMib, anonymousMib: residentMib - sumMib("Pss_File") };
}
