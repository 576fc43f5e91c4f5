import { KEEP_ALIVE_MS } from "../../schema/sse.ts";
import type { Stamp } from "./dialect.ts";

/** While a converter holds chunks back its provider is not quiet and sends no keep-alive, so the converter must. */
export class Silence {
  readonly #stamp: Stamp;
  #sinceMs: number | null = null;

  constructor(stamp: Stamp) {
    this.#stamp = stamp;
  }

  /** Takes what a chunk became, and says whether a keep-alive should go in its place. */
  tooLongAfter(sent: string): boolean {
    if (sent === "") {
      const nowMs = this.#stamp.now();
      this.#sinceMs ??= nowMs;
      if (nowMs - this.#sinceMs < KEEP_ALIVE_MS) return false;
    }
    this.#sinceMs = null;
    return sent === "";
  }
}
