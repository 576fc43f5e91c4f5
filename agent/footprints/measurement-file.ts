import { mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { z } from "zod";
import { costs, MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import { MIB } from "../../schema/units.ts";
import { describeFileError, errorCode } from "../config/file-error.ts";
import type { Reporter } from "../setup-context.ts";

const VERSION = 1;
const MAX_ENTRIES = 4 * MAX_MODELS_PER_HOST;
const MAX_FILE_BYTES = 4 * MIB;

const mib = z.number().min(0).max(1e12);
const measurements = costs
  .extend({ model: z.string(), awake_mib: mib, asleep_mib: mib, asleep_ram_mib: mib, cannot_sleep: z.boolean() })
  .partial();
export type Measurements = z.infer<typeof measurements>;

const content = z.object({ version: z.literal(VERSION), entries: z.record(z.string(), measurements) });

/** What this host has measured, kept across restarts. Losing it costs only a few estimates, so no error is fatal. */
export class MeasurementFile {
  readonly #path: string;
  readonly #reporter: Reporter;
  /** Least recently changed first. */
  #entries = new Map<string, Measurements>();
  #unwritable = false;

  constructor(dataDir: string, reporter: Reporter) {
    this.#path = join(dataDir, "measurements.json");
    this.#reporter = reporter;
  }

  load(): void {
    try {
      const text = statSync(this.#path).size > MAX_FILE_BYTES ? "" : readFileSync(this.#path, "utf8");
      this.#entries = new Map(Object.entries(content.parse(JSON.parse(text)).entries));
    } catch (error) {
      if (errorCode(error) === "ENOENT") return;
      const aside = `${this.#path}.damaged`;
      this.#reporter.warn(
        `${this.#path} is damaged or from another version; moving it to ${aside} and measuring afresh.`,
      );
      this.#writing(() => renameSync(this.#path, aside));
    }
  }

  get(key: string): Measurements {
    return this.#entries.get(key) ?? {};
  }

  update(key: string, changes: Measurements): void {
    const entry = { ...this.get(key), ...changes };
    this.#entries.delete(key);
    this.#entries = new Map([...this.#entries, [key, entry] as const].slice(-MAX_ENTRIES));
    this.#writing(() => {
      const draft = `${this.#path}.draft`;
      mkdirSync(dirname(draft), { recursive: true, mode: 0o700 });
      writeFileSync(draft, JSON.stringify({ version: VERSION, entries: Object.fromEntries(this.#entries) }, null, 2));
      renameSync(draft, this.#path);
    });
  }

  #writing(write: () => void): void {
    try {
      write();
      this.#unwritable = false;
    } catch (error) {
      if (!this.#unwritable) this.#reporter.warn(`Cannot write ${this.#path}: ${describeFileError(error)}.`);
      this.#unwritable = true;
    }
  }
}
