import { stripVTControlCharacters } from "node:util";
import { type FailureKind, MAX_FAILURE_LINES } from "../../schema/host-report.ts";
import { Diagnosis } from "./diagnosis.ts";
import { LogFile } from "./log-file.ts";
import type { LogPatterns } from "./log-patterns.ts";
import { hideSecrets, WITHHELD, withoutRequests } from "./log-privacy.ts";

const CAUSE_LIFE_MS = 30_000;
const MAX_NOTE_CHARS = 8000;
/** The rest of a failure's lines follow its cause. */
const LINES_BEFORE_CAUSE = 3;
/** vLLM's process, level, time and source line, or llama-server's time and level. */
const LINE_PREFIX = /^(\([\w ]+ pid=\d+\) ?)*([A-Z]+ [\d-]+ [\d:]+ \[\S+\] ?|[\d.]+ [DIWE] )?/;

export interface LogSettings {
  path: string;
  patterns: LogPatterns;
  secrets: string[];
  /** Keeps what the engine prints of requests too. */
  full: boolean;
}

interface Cause {
  rank: number;
  kind: FailureKind;
  text: string;
  lines: string[];
  atMs: number;
}

/** An engine's output: cleared of secrets and requests, kept in a file, and searched for the cause of a failure. */
export class EngineLog {
  readonly #settings: LogSettings;
  readonly #file: LogFile;
  readonly #recent: string[] = [];
  #cause: Cause | null = null;
  #serving = false;
  #withholding = false;

  constructor(settings: LogSettings) {
    this.#settings = settings;
    this.#file = new LogFile(settings.path);
  }

  /** The last lines that the engine printed. */
  get recent(): string[] {
    return [...this.#recent];
  }

  /** `what` became of the engine, such as "vllm exited with code 1". */
  diagnose(what: string): Diagnosis {
    this.#forgetOld();
    const cause = this.#cause;
    const text = cause?.text ?? (this.#serving ? undefined : this.#recent.at(-1));
    // An engine that lives on gives its reason in its answer.
    const [kind = "crashed"] = cause
      ? [cause.kind]
      : (this.#settings.patterns.causes.find(([, pattern]) => pattern.test(what)) ?? []);
    return new Diagnosis(kind, text ? `${what}: ${text}` : what, cause?.lines ?? this.recent);
  }

  /** From now on most lines are routine, an error is soon old news, and any line may hold a prompt. */
  serving(): void {
    this.#serving = true;
    this.#cause = null;
  }

  add(output: string): void {
    const { patterns, secrets, full } = this.#settings;
    const whole = hideSecrets(stripVTControlCharacters(output), secrets);
    if (whole.trim() === "") return;
    const line = this.#serving && !full ? withoutRequests(whole, patterns.ownLine) : whole;
    if (line !== null || !this.#withholding) this.#file.write(line ?? WITHHELD);
    this.#withholding = line === null;
    if (line !== null) this.#weigh(line);
  }

  /** Adds a line of the agent's own to the file. */
  note(text: string): void {
    const line = hideSecrets(text, this.#settings.secrets).replace(/\p{Cc}/gu, " ");
    this.#file.write(`${new Date().toISOString()} ${line.slice(0, MAX_NOTE_CHARS)}`);
  }

  close(): void {
    this.#file.close();
  }

  #weigh(line: string): void {
    const text = line.replace(LINE_PREFIX, "").replace(/\s+/g, " ").trim();
    if (text === "") return;
    this.#forgetOld();
    const { causes } = this.#settings.patterns;
    const rank = causes.findIndex(([, pattern]) => pattern.test(line));
    const [kind] = causes[rank] ?? [];
    if (kind && rank < (this.#cause?.rank ?? Infinity)) {
      this.#cause = { rank, kind, text, lines: this.#recent.slice(-LINES_BEFORE_CAUSE), atMs: performance.now() };
    }
    const lines = this.#cause?.lines;
    if (lines && lines.length < MAX_FAILURE_LINES && !lines.includes(text)) lines.push(text);
    if (this.#recent.push(text) > MAX_FAILURE_LINES) this.#recent.shift();
  }

  #forgetOld(): void {
    if (this.#serving && this.#cause && performance.now() - this.#cause.atMs > CAUSE_LIFE_MS) this.#cause = null;
  }
}
