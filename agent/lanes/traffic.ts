import type { LaneSignals } from "../../schema/host-report.ts";
import type { RequestOutcome } from "./admission.ts";

const WINDOW_SAMPLES = 128;

/** The latest times of one kind. */
class Window {
  readonly #samplesMs: number[] = [];
  #count = 0;

  add(ms: number): void {
    this.#samplesMs[this.#count++ % WINDOW_SAMPLES] = ms;
  }

  get percentiles(): LaneSignals["ttft_ms"] {
    const sorted = this.#samplesMs.toSorted((a, b) => a - b);
    const at = (share: number) => Math.round(sorted[Math.ceil(sorted.length * share) - 1] ?? 0);
    return sorted.length === 0 ? null : { p50: at(0.5), p95: at(0.95) };
  }
}

/** The requests that hold a lane, and how recent ones went. */
export class Traffic {
  readonly ttft = new Window();
  readonly service = new Window();
  running = 0;
  completed = 0;
  idleSinceMs = performance.now();
  #onDrained: (() => void) | undefined;

  enter(): void {
    this.running++;
  }

  leave({ result, ttftMs, serviceMs }: RequestOutcome): void {
    this.running--;
    this.idleSinceMs = performance.now();
    if (ttftMs !== null) this.ttft.add(ttftMs);
    // A request that was cut short says nothing of how long one takes.
    if (result === "completed") {
      this.completed++;
      this.service.add(serviceMs);
    }
    if (this.running === 0) this.#onDrained?.();
  }

  /** Whether the last request left in time. Only the lane's owner waits. */
  async drained(withinMs: number, signal: AbortSignal): Promise<boolean> {
    if (this.running === 0 || signal.aborted) return this.running === 0;
    await new Promise<void>((resolve) => {
      const done = () => {
        clearTimeout(timer);
        signal.removeEventListener("abort", done);
        this.#onDrained = undefined;
        resolve();
      };
      const timer = setTimeout(done, withinMs);
      signal.addEventListener("abort", done);
      this.#onDrained = done;
    });
    return this.running === 0;
  }
}
