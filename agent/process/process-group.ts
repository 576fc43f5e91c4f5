import { type ChildProcess, spawn } from "node:child_process";
import { setTimeout as delay } from "node:timers/promises";
import { ProcessRecord } from "./process-record.ts";
import { listFromProc } from "./process-table.ts";
import { readLines } from "./read-lines.ts";

const POLL_MS = 20;
const KILL_WAIT_MS = 10_000;
const OUTPUT_WAIT_MS = 500;

// Its input closes however this process ends, kill -9 included, so no group outlives its owner.
const WATCHDOG_SCRIPT = 'read -r _; kill -s KILL -- "-$0"';

export interface ProcessSpec {
  command: string;
  args: string[];
  env: NodeJS.ProcessEnv;
  cwd?: string;
  /** Where to keep a `ProcessRecord`, by which descendants that left the group or outlived the agent are found. */
  recordFolder?: string | undefined;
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
  readonly #record: ProcessRecord | undefined;
  #stopped: Promise<void> | undefined;

  constructor({ command, args, env: given, cwd, recordFolder, onLine }: ProcessSpec) {
    this.#record = recordFolder === undefined ? undefined : ProcessRecord.open(recordFolder);
    const env = { ...given, ...this.#record?.env };
    const leader = spawn(command, args, { env, cwd, detached: true, stdio: ["ignore", "pipe", "pipe"] });
    this.#leader = leader;
    for (const input of [leader.stdout, leader.stderr]) readLines(input, onLine);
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
    // With no watchdog, as when the system is out of processes, the record still stands.
    this.#watchdog.on("error", () => {});
    this.#record?.noteLeader(leader.pid);
  }

  /** The live members of the group. Without /proc, the leader's id stands for them all. */
  pids(): number[] {
    const group = this.#leader.pid;
    if (group === undefined || !this.#signal(0)) return [];
    if (process.platform !== "linux") return [group];
    return listFromProc().flatMap((entry) => (entry.group === group ? entry.pid : []));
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
    await this.#record?.close();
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
