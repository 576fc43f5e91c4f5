/** A request that was served elsewhere lost less than one that waits. */
const WORTH_REQUESTS = 0.5;
const HALF_LIFE_MS = 60_000;
/** So that a flood is forgotten within two half-lives of its end. */
const MAX_REQUESTS = 4;

/** Requests that would have come to a model if it had been loaded. */
export class LatentDemand {
  #requests = 0;
  #atMs = 0;

  note(nowMs: number): void {
    this.#requests = Math.min(this.#left(nowMs) + WORTH_REQUESTS, MAX_REQUESTS);
    this.#atMs = nowMs;
  }

  /** Whether it comes to more than one request. */
  addsUp(nowMs: number): boolean {
    return this.#requests > 1 && this.#left(nowMs) > 1;
  }

  clear(): void {
    this.#requests = 0;
  }

  #left(nowMs: number): number {
    return this.#requests * 2 ** (Math.min(0, this.#atMs - nowMs) / HALF_LIFE_MS);
  }
}
