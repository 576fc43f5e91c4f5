import { mkdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { NO_INTENT, type ReceivedIntent, receivedIntent } from "../../schema/host-care.ts";
import { describeFileError } from "../config/file-error.ts";
import { readReceipt, writeReceipt } from "../models/receipt.ts";
import type { Reporter } from "../setup-context.ts";

/** The admins' last intent, so that a restart without the edge serves the same. It is judged afresh at each start. */
export class IntentFile {
  readonly #path: string;
  readonly #reporter: Reporter;
  #unsaved: ReceivedIntent | null = null;
  #saving: Promise<void> = Promise.resolve();

  constructor(dataDir: string, reporter: Reporter) {
    this.#path = join(dataDir, "intent.json");
    this.#reporter = reporter;
  }

  /** A damaged file counts as none, since the edge sends its intent on each connection. */
  async load(): Promise<ReceivedIntent> {
    return (await readReceipt(this.#path, receivedIntent)) ?? NO_INTENT;
  }

  /** Of those that come during a write, only the last is written. */
  save(intent: ReceivedIntent): void {
    if (this.#unsaved === null) this.#saving = this.#saving.then(() => this.#write());
    this.#unsaved = intent;
  }

  saved(): Promise<void> {
    return this.#saving;
  }

  async #write(): Promise<void> {
    const intent = this.#unsaved ?? NO_INTENT;
    this.#unsaved = null;
    try {
      await mkdir(dirname(this.#path), { recursive: true, mode: 0o700 });
      await writeReceipt(this.#path, intent);
    } catch (error) {
      this.#reporter.warn(`Cannot write ${this.#path}: ${describeFileError(error)}.`);
    }
  }
}
