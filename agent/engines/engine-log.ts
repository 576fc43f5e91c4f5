import { createHash } from "node:crypto";
import { closeSync, existsSync, mkdirSync, openSync, renameSync, writeSync } from "node:fs";
import { dirname, join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { MIB } from "../../schema/units.ts";

const MAX_FILE_BYTES = 4 * MIB;
const MAX_NAME_CHARS = 60;
const CAUSE_LIFE_MS = 30_000;
/** vLLM's process, level, time and source line, or llama-server's time and level. */
const LINE_PREFIX = /^(\([\w ]+ pid=\d+\) ?)*([A-Z]+ [\d-]+ [\d:]+ \[\S+\] ?|[\d.]+ [DIWE] )?/;

export function logPath(dataDir: string, model: string): string {
  const name = model.replace(/[^a-z\d_-]+/g, "-").slice(0, MAX_NAME_CHARS);
  // Two models must never share a file, even where the disk ignores case.
  const suffix = name === model ? "" : `-${createHash("sha256").update(model).digest("hex").slice(0, 8)}`;
  return join(dataDir, "logs", `${name}${suffix}.log`);
}

/** An engine's output: kept in a file and one older file, and searched for the cause of a failure as it passes. */
export class EngineLog {
  readonly #path: string;
  readonly #causes: RegExp[];
  #file: number | null = null;
  #bytes = 0;
  #best: { rank: number; text: string; atMs: number } | null = null;
  #last = "";
  #serving = false;

  /** `causes` go from the most telling to the least. The first line to match the best of them is the cause. */
  constructor(path: string, causes: RegExp[]) {
    this.#path = path;
    this.#causes = causes;
    this.#rotate();
  }

  get cause(): string {
    this.#forgetOld();
    return this.#best?.text ?? (this.#serving ? "" : this.#last);
  }

  /** From now on most lines are routine, and an error is soon old news. */
  serving(): void {
    this.#serving = true;
    this.#best = null;
  }

  add(output: string): void {
    const line = stripVTControlCharacters(output);
    this.note(line);
    const text = line.replace(LINE_PREFIX, "").replace(/\s+/g, " ").trim();
    if (text === "") return;
    this.#last = text;
    this.#forgetOld();
    const rank = this.#causes.findIndex((cause) => cause.test(line));
    if (rank >= 0 && rank < (this.#best?.rank ?? Infinity)) this.#best = { rank, text, atMs: performance.now() };
  }

  /** Adds a line to the file alone. */
  note(line: string): void {
    if (this.#file !== null && this.#bytes >= MAX_FILE_BYTES) this.#rotate();
    if (this.#file === null) return;
    try {
      this.#bytes += writeSync(this.#file, `${line}\n`);
    } catch {
      // A full disk must not take the engine down.
      this.close();
    }
  }

  close(): void {
    if (this.#file !== null) closeSync(this.#file);
    this.#file = null;
  }

  #forgetOld(): void {
    if (this.#serving && this.#best && performance.now() - this.#best.atMs > CAUSE_LIFE_MS) this.#best = null;
  }

  #rotate(): void {
    this.close();
    this.#bytes = 0;
    try {
      mkdirSync(dirname(this.#path), { recursive: true, mode: 0o700 });
      if (existsSync(this.#path)) renameSync(this.#path, `${this.#path}.1`);
      this.#file = openSync(this.#path, "w", 0o600);
    } catch {
      // The cause of a failure is found without the file.
    }
  }
}
