const DEFAULT_SERVICE_MS = 5000;
const DEFAULT_OUTPUT_TOKENS = 256;
/** An estimate follows about this many of the latest requests. */
const MEMORY_REQUESTS = 32;

/** How long one model's requests run, learned from those that completed. */
export class ServiceEstimate {
  /** What the agent remembers; it stands in until a request completes here. */
  reportedMs: number | null = null;
  #count = 0;
  #meanMs = 0;
  #meanTokens = DEFAULT_OUTPUT_TOKENS;

  get typicalMs(): number {
    return Math.max(1, this.#count > 0 ? this.#meanMs : (this.reportedMs ?? DEFAULT_SERVICE_MS));
  }

  expectedTokens(maxTokens: number | null): number {
    return Math.min(this.#meanTokens, maxTokens ?? Infinity);
  }

  expectedMs(maxTokens: number | null): number {
    return (this.typicalMs * (this.expectedTokens(maxTokens) + 1)) / (this.#meanTokens + 1);
  }

  learn(durationMs: number, outputTokens: number): void {
    this.#count = Math.min(this.#count + 1, MEMORY_REQUESTS);
    this.#meanMs += (durationMs - this.#meanMs) / this.#count;
    this.#meanTokens += (outputTokens - this.#meanTokens) / this.#count;
  }
}
