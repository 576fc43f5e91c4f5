import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { MIB } from "../../schema/units.ts";

const PS_LIMITS = { timeout: 10_000, maxBuffer: 64 * MIB };
const PS_ROW = /^\s*(\d+)\s+(\d+)\s+(\S+)\s+(\w{3} \w{3} +\d+ [\d:]{8} \d{4})(.*)$/;
/** In /proc/PID/stat, counted from the field after the program's name. */
const STAT_FIELD = { state: 0, group: 2, startTicks: 19 };

export interface ProcessEntry {
  pid: number;
  group: number;
  /** With `pid`, it tells a process from any other, in this boot or another. */
  started: string;
  /** Whether it was started with this `NAME=value` in its environment. */
  carries(variable: string): boolean;
}

/** The live processes. A container's first process may never reap orphans, so zombies do not count. */
export function listProcesses(): ProcessEntry[] {
  return process.platform === "linux" ? listFromProc() : listFromPs();
}

export function listFromProc(): ProcessEntry[] {
  const boot = readOrEmpty("/proc/sys/kernel/random/boot_id").trim();
  return readdirSync("/proc").flatMap((name) => {
    const stat = /^\d+$/.test(name) ? readOrEmpty(`/proc/${name}/stat`) : "";
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    if (stat === "" || fields[STAT_FIELD.state] === "Z") return [];
    return {
      pid: Number(name),
      group: Number(fields[STAT_FIELD.group]),
      started: `${boot} ${fields[STAT_FIELD.startTicks]}`,
      carries: (variable: string) => readOrEmpty(`/proc/${name}/environ`).split("\0").includes(variable),
    };
  });
}

/** BSD's options, which the ps of macOS and that of Linux both take: `e` puts the environment after the command. */
export function listFromPs(): ProcessEntry[] {
  const columns = ["pid", "pgid", "stat", "lstart", "command"].flatMap((column) => ["-o", `${column}=`]);
  let table = "";
  try {
    table = execFileSync("/bin/ps", ["axeww", ...columns], { ...PS_LIMITS, env: { TZ: "UTC" }, encoding: "latin1" });
  } catch {
    // What cannot be told apart is left alone.
  }
  return table.split("\n").flatMap((row) => {
    const [, pid, group, state = "Z", started = "", words = ""] = PS_ROW.exec(row) ?? [];
    if (state.startsWith("Z")) return [];
    const carries = (variable: string): boolean => words.split(" ").includes(variable);
    return { pid: Number(pid), group: Number(group), started, carries };
  });
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "latin1");
  } catch {
    return "";
  }
}
