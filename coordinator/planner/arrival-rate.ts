/** An estimate follows about this many of the latest arrivals. */
const MEMORY_ARRIVALS = 16;
const KEPT = 1 - 1 / MEMORY_ARRIVALS;
/** Steady arrivals leave a gap of this many mean gaps only one time in twenty. */
const MAX_SILENT_GAPS = 3;

/** How often requests for one model arrive. It counts arrivals, not seconds, so it suits any time scale. */
export class ArrivalRate {
  #gaps = 0;
  #spanMs = 0;
  #lastMs: number | null = null;

  note(nowMs: number): void {
    if (this.#lastMs !== null) {
      this.#gaps = this.#gaps * KEPT + 1;
      this.#spanMs = this.#spanMs * KEPT + (nowMs - this.#lastMs);
    }
    this.#lastMs = nowMs;
  }

  silenceMs(nowMs: number): number {
    return this.#lastMs === null ? Infinity : nowMs - this.#lastMs;
  }

  /** Silence lowers the rate, so a burst that has ended soon stops counting. */
  perMs(nowMs: number): number {
    const silenceMs = Math.max(1, this.silenceMs(nowMs));
    return Math.min(this.#gaps / (this.#spanMs + 2 * silenceMs), MAX_SILENT_GAPS / silenceMs);
  }
}
