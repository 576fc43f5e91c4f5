const WINDOW_MS = 10_000;
const SAMPLE_MS = 200;
const MIN_MS_FOR_SPEED = 1000;

/** How fast a count has grown lately. It counts from the first reading, which for a resumed download is far from zero. */
export class SpeedMeter {
  /** Oldest first, and at most one for each SAMPLE_MS of the window. */
  #samples: { atMs: number; done: number }[] = [];

  record(done: number): void {
    const atMs = performance.now();
    const last = this.#samples.at(-1);
    if (last && done < last.done) this.#samples = [];
    else if (last && atMs - last.atMs < SAMPLE_MS) return;
    this.#samples = this.#samples.filter((old) => atMs - old.atMs <= WINDOW_MS);
    this.#samples.push({ atMs, done });
  }

  /** Null until there has been time to tell. It falls to zero during a stall. */
  perSecond(done: number): number | null {
    if (this.#samples.length > 0) this.record(done);
    const [first] = this.#samples;
    const elapsedMs = first ? performance.now() - first.atMs : 0;
    return first && elapsedMs >= MIN_MS_FOR_SPEED ? (1000 * (done - first.done)) / elapsedMs : null;
  }
}
