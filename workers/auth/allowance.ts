/** A token bucket. It is the isolate's own, so it bounds what one isolate spends and asks nothing of storage. */
export class Allowance {
  readonly #burst: number;
  readonly #perMs: number;
  #left: number;
  #countedAt = 0;

  constructor({ burst, perSecond }: { burst: number; perSecond: number }) {
    this.#burst = burst;
    this.#perMs = perSecond / 1000;
    this.#left = burst;
  }

  take(now = Date.now()): boolean {
    this.#left = Math.min(this.#burst, this.#left + Math.max(0, now - this.#countedAt) * this.#perMs);
    this.#countedAt = now;
    if (this.#left < 1) return false;
    this.#left--;
    return true;
  }

  /** For what turned out to be honest use. */
  giveBack(): void {
    this.#left = Math.min(this.#burst, this.#left + 1);
  }
}
