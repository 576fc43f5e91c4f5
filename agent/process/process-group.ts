import { type ChildProcess, spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";

const POLL_MS = 20;
const KILL_WAIT_MS = 10_000;
const OUTPUT_WAIT_MS = 500;
const MAX_LINE_CHARS = 2000;

// Its input closes however this process ends, kill -9 included, so no group outlives its owner.
const WATCHDOG_SCRIPT = 'read -r _; kill -s KILL -- "-$0"';

export interface ProcessSpec {
  command: string;
  args: string[];
  env: NodeJS.ProcessEnv;
  cwd?: string;
  onLine(line: string): void;
}

export interface Exit {
  code: number | null;
  /** Such as "exited with code 1". */
  description: string;
}

/** A program and all its descendants. The owner must call `stop`, even after the leader has exited. */
export class ProcessGroup {
  /** Settles once the leader has gone and its last output has been read. */
  readonly exited: Promise<Exit>;
  readonly #leader: ChildProcess;
  readonly #watchdog: ChildProcess | undefined;
  #stopped: Promise<void> | undefined;

  constructor({ command, args, env, cwd, onLine }: ProcessSpec) {
    const leader = spawn(command, args, { env, cwd, detached: true, stdio: ["ignore", "pipe", "pipe"] });
    this.#leader = leader;
    for (const input of [leader.stdout, leader.stderr]) {
      createInterface({ input }).on("line", (line) => onLine(line.slice(0, MAX_LINE_CHARS)));
    }
    this.exited = new Promise((resolve) => {
      leader.once("error", (error) => resolve({ code: null, description: `could not be run (${error.message})` }));
      leader.once("exit", (code, signal) => {
        const exit = { code, description: signal ? `was killed by ${signal}` : `exited with code ${code}` };
        // Surviving children keep the pipes open.
        const timer = setTimeout(resolve, OUTPUT_WAIT_MS, exit);
        leader.once("close", () => {
          clearTimeout(timer);
          resolve(exit);
        });
      });
    });
    if (leader.pid === undefined) return;
    this.#watchdog = spawn("/bin/sh", ["-c", WATCHDOG_SCRIPT, String(leader.pid)], {
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
    });
  }

  /** The live members of the group. Without /proc, the leader's id stands for them all. */
  pids(): number[] {
    const group = this.#leader.pid;
    if (group === undefined || !this.#signal(0)) return [];
    if (process.platform !== "linux") return [group];
    return readdirSync("/proc")
      .filter((entry) => /^\d+$/.test(entry) && isLiveMember(entry, group))
      .map(Number);
  }

  /** Asks the group to end, and kills what is left after `graceMs`. */
  stop(graceMs: number): Promise<void> {
    this.#stopped ??= this.#stop(graceMs);
    return this.#stopped;
  }

  async #stop(graceMs: number): Promise<void> {
    this.#signal("SIGTERM");
    await this.#emptied(graceMs);
    this.#signal("SIGKILL");
    await this.#emptied(KILL_WAIT_MS);
    this.#watchdog?.kill("SIGKILL");
  }

  async #emptied(withinMs: number): Promise<void> {
    const deadline = performance.now() + withinMs;
    while (this.pids().length > 0 && performance.now() < deadline) await delay(POLL_MS);
  }

  #signal(signal: NodeJS.Signals | 0): boolean {
    try {
      return this.#leader.pid !== undefined && process.kill(-this.#leader.pid, signal);
    } catch {
      return false;
    }
  }
}

// A container's first process may never reap orphans, so zombies must not count.
function isLiveMember(pid: string, group: number): boolean {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "latin1");
    const [state, , processGroup] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return Number(processGroup) === group && state !== "Z";
  } catch {
    return false;
  }
}
