import { spawn } from "node:child_process";
import { appendFileSync, existsSync, readFileSync, writeSync } from "node:fs";
import { basename, join } from "node:path";
import { FakeGpus } from "./fake-gpus.ts";
import type { Behaviour, EngineEvent, LogEntry } from "./script.ts";

const DEFAULT_AWAKE_MIB = 1000;

export function readLog(folder: string): LogEntry[] {
  // What follows the last line break is still being written.
  const lines = readFileSync(join(folder, "log.jsonl"), "utf8").split("\n").slice(0, -1);
  return lines.map((line) => JSON.parse(line));
}

export function behaviourPath(modelPath: string): string {
  return `${modelPath}.behaviour.json`;
}

/** The last value given to any of these flags. */
export function flag(argv: string[], ...names: string[]): string | undefined {
  const words = argv.flatMap((word) => /^(--[\w-]+)=(.*)$/s.exec(word)?.slice(1) ?? word);
  const at = words.findLastIndex((word) => names.includes(word));
  return at < 0 ? undefined : words[at + 1];
}

export function exitWith(...lines: string[]): never {
  writeSync(2, `${lines.join("\n")}\n`);
  process.exit(1);
}

/** What the stand-ins for llama-server and vLLM have in common: a behaviour, a log and GPU memory. */
export class Managed {
  readonly behaviour: Behaviour;
  readonly gpus: FakeGpus;
  readonly awakeMib: number;
  readonly #folder: string;
  readonly #model: string;

  constructor(folder: string, modelPath: string, argv: string[]) {
    this.#folder = folder;
    this.#model = decodeURIComponent(basename(modelPath, ".gguf"));
    const script = behaviourPath(modelPath);
    this.behaviour = existsSync(script) ? JSON.parse(readFileSync(script, "utf8")) : {};
    this.awakeMib = this.behaviour.awakeMib ?? DEFAULT_AWAKE_MIB;
    const child = this.behaviour.forkChild
      ? spawn("/bin/sh", ["-c", "trap '' TERM; exec /bin/sleep 3600"], { stdio: "inherit" })
      : undefined;
    this.gpus = new FakeGpus(folder, child?.pid ?? process.pid);
    process.on("SIGTERM", () => {
      this.log({ event: "stop" });
      setTimeout(() => {
        child?.kill("SIGKILL");
        process.exit(0);
      }, this.behaviour.stopMs ?? 0);
    });
    this.log({ event: "start", argv, env: process.env, childPid: child?.pid ?? null });
  }

  /** The cause that this start is scripted to fail with, if any. */
  get scriptedFailure(): string | undefined {
    const { failStart, failStartTimes = Infinity } = this.behaviour;
    if (failStart === undefined) return undefined;
    const starts = readLog(this.#folder).filter(({ event, model }) => event === "start" && model === this.#model);
    return starts.length <= failStartTimes ? failStart : undefined;
  }

  get neighbours(): FakeGpus | undefined {
    return this.behaviour.sharedSlowdown === undefined ? undefined : this.gpus;
  }

  /** False, and logged, if the GPUs lack the memory. */
  takeMemory(): boolean {
    if (this.gpus.hold(this.awakeMib)) return true;
    this.log({ event: "out_of_memory" });
    return false;
  }

  readonly log = (event: EngineEvent): void => {
    const entry: LogEntry = { ...event, model: this.#model, pid: process.pid, atMs: Date.now() };
    appendFileSync(join(this.#folder, "log.jsonl"), `${JSON.stringify(entry)}\n`);
  };
}
