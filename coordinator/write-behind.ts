import { messageOf } from "../schema/failure.ts";
import { log } from "../schema/log.ts";

const RETRY_MS = 2000;
/** After this many failures in a row it waits for the next change, so that the object can hibernate. */
const MAX_RETRIES = 30;

/** Runs a write some time after it is asked for, one at a time, and again if it fails. */
export class WriteBehind {
  readonly #what: string;
  readonly #write: () => Promise<void>;
  #timer: ReturnType<typeof setTimeout> | null = null;
  #delayMs = Number.POSITIVE_INFINITY;
  #running: Promise<void> | null = null;
  #failures = 0;

  constructor(what: string, write: () => Promise<void>) {
    this.#what = what;
    this.#write = write;
  }

  request(withinMs: number): void {
    if (withinMs >= this.#delayMs) return;
    this.#delayMs = withinMs;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.flush(), withinMs);
  }

  /** Brings forward the write that was asked for, if any, and waits for it. */
  async flush(): Promise<void> {
    while (this.#running) await this.#running;
    if (this.#delayMs === Number.POSITIVE_INFINITY) return;
    clearTimeout(this.#timer);
    this.#delayMs = Number.POSITIVE_INFINITY;
    this.#running = this.#attempt();
    await this.#running;
    this.#running = null;
  }

  async #attempt(): Promise<void> {
    try {
      await this.#write();
      this.#failures = 0;
    } catch (error) {
      log("error", "could not write", { what: this.#what, error: messageOf(error) });
      if (++this.#failures <= MAX_RETRIES) this.request(RETRY_MS);
    }
  }
}
