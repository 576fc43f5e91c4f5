import { randomUUID } from "node:crypto";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { z } from "zod";
import { readReceipt } from "../models/receipt.ts";
import { listProcesses, type ProcessEntry } from "./process-table.ts";

const MARK_VARIABLE = "LANEWAY_PROCESS_MARK";
const KILL_WAIT_MS = 10_000;
const POLL_MS = 20;

const identity = z.object({ pid: z.int(), started: z.string() });
type Identity = z.infer<typeof identity>;
const content = z.object({ agent: identity.optional(), leader: identity.optional() });

export function recordFolder(dataDir: string): string {
  return join(dataDir, "processes");
}

/**
 * A file that says which processes are one engine's, for as long as any may live.
 *
 * A process id alone proves nothing, since ids are used again. The engine's descendants inherit a random mark, which is
 * the file's name, and its leader is known by its start time too.
 */
export class ProcessRecord {
  readonly #path: string;
  readonly #mark: string;
  readonly #list: () => ProcessEntry[];
  #leader: Identity | undefined;

  private constructor(folder: string, mark: string, list: () => ProcessEntry[]) {
    this.#list = list;
    this.#path = join(folder, mark);
    this.#mark = mark;
  }

  /** Before the engine starts, so that there is no moment at which it runs unrecorded. */
  static open(folder: string, list = listProcesses): ProcessRecord {
    const record = new ProcessRecord(folder, randomUUID(), list);
    attempt(() => mkdirSync(folder, { recursive: true, mode: 0o700 }));
    attempt(() => writeFileSync(record.#path, "{}"));
    return record;
  }

  /** Ends what agents that are gone left running. Returns how many processes that was. */
  static async reap(folder: string, list = listProcesses): Promise<number> {
    let count = 0;
    for (const mark of await readdir(folder).catch(() => [])) {
      if (!z.uuid().safeParse(mark).success) continue;
      const record = new ProcessRecord(folder, mark, list);
      const { agent, leader } = (await readReceipt(record.#path, content)) ?? {};
      // The folder was copied from an agent that still runs.
      if (list().some((entry) => isSame(entry, agent))) continue;
      record.#leader = leader;
      count += await record.close();
    }
    return count;
  }

  /** To be added to the engine's environment. Without the second, vLLM's new process titles overwrite the first. */
  get env(): NodeJS.ProcessEnv {
    return { [MARK_VARIABLE]: this.#mark, SPT_NOENV: "1" };
  }

  noteLeader(pid: number): void {
    const table = this.#list();
    const [agent, leader] = [process.pid, pid].map(
      (id) => identity.safeParse(table.find((each) => each.pid === id)).data,
    );
    this.#leader = leader;
    attempt(() => writeFileSync(this.#path, JSON.stringify({ agent, leader })));
  }

  /** Kills what is left of the engine, and returns how many processes that was. One that will not die stays on record. */
  async close(): Promise<number> {
    const killed: Identity[] = [];
    const deadline = performance.now() + KILL_WAIT_MS;
    for (let left = this.#find(killed); left.length > 0; left = this.#find(killed)) {
      if (performance.now() > deadline) return killed.length;
      for (const entry of left) attempt(() => process.kill(entry.pid, "SIGKILL"));
      killed.push(...left.filter((entry) => !killed.some((known) => isSame(entry, known))));
      await delay(POLL_MS);
    }
    attempt(() => rmSync(this.#path));
    return killed.length;
  }

  /** A group's id is not used again while it has a member, so one proven member proves the rest. */
  #find(known: Identity[]): ProcessEntry[] {
    const table = this.#list();
    const proven = table.filter(
      (entry) =>
        [this.#leader, ...known].some((each) => isSame(entry, each)) || entry.carries(`${MARK_VARIABLE}=${this.#mark}`),
    );
    const groups = new Set(proven.map(({ group }) => group));
    // An engine could have started this very agent, which would then bear its mark.
    groups.delete(table.find(({ pid }) => pid === process.pid)?.group ?? -1);
    return table.filter(({ group }) => groups.has(group));
  }
}

function isSame(entry: ProcessEntry, other: Identity | undefined): boolean {
  return entry.pid === other?.pid && entry.started === other.started;
}

/** A full disk, or a process that has just gone, must not keep an engine from starting or stopping. */
function attempt(step: () => unknown): void {
  try {
    step();
  } catch {}
}
