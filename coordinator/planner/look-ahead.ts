import { drainFuturesMs, FUTURES, leftMs } from "./drain-time.ts";
import type { Lane } from "./lane.ts";
import type { Claim } from "./policy.ts";
import type { Durations } from "./service-estimate.ts";

/** A batch lasts as long as its slowest request, which is about this many typical ones. */
export const BATCH_SERVICES = 1.5;

/** One victim's way out. */
interface Exit {
  lane: Lane;
  /** When it runs empty, in each future. */
  emptyMs: readonly number[];
  leaveMs: number;
}

/** Waits count by their square, so that many short ones are preferred to a few long ones. */
export function harm(waitMs: number): number {
  return waitMs * waitMs;
}

/** Plays out a claim's switch, if it began now, on measured costs. Durations count from now. */
export class LookAhead {
  /** Until the last victim has given up its memory. */
  readonly clearMs: number;
  /** What the waiting models take to come up, and later to leave again. */
  readonly swapsMs: number = 0;
  /** How long they would run between the two. */
  readonly #turnMs: number = 0;
  readonly #exits: Exit[];
  readonly #claimants: Lane[];
  readonly #busyMs: number;
  readonly #nowMs: number;

  constructor(claim: Claim, nowMs: number) {
    this.#nowMs = nowMs;
    this.#busyMs = Math.max(0, claim.devicesFreeAtMs - nowMs);
    this.#claimants = [claim.target, ...claim.allies];
    this.#exits = claim.evictions.map(({ lane, action }) => ({
      lane,
      emptyMs: emptyFuturesMs(lane, nowMs),
      leaveMs: lane.costMs(action),
    }));
    this.clearMs = this.#meanClearMs(null, 0);
    for (const lane of this.#claimants) {
      this.swapsMs += lane.costMs(lane.startAction) + lane.costMs(lane.leaveAction);
      const laterBatches = Math.max(0, lane.queue.size / lane.deployment.parallel - 1);
      this.#turnMs = Math.max(this.#turnMs, (BATCH_SERVICES + laterBatches) * lane.service.typicalMs);
    }
  }

  /** Until a victim could serve again. */
  awayMs(victim: Lane): number {
    const backMs = victim.costMs(victim.deployment.can_sleep ? "wake" : "load");
    return this.clearMs + this.swapsMs + this.#turnMs + backMs;
  }

  /** How much later the memory comes free, on average, if a victim takes one more request. */
  delayMs(victim: Lane, durations: Durations): number {
    let sumMs = 0;
    for (let index = 0; index < FUTURES; index++) sumMs += this.#meanClearMs(victim, leftMs(durations, 0, index));
    return Math.max(0, sumMs / FUTURES - this.clearMs);
  }

  /** The harm that each further millisecond does, after `delayMs`, to those who wait and those who will join them. */
  harmPerMs(delayMs: number): number {
    let sum = 0;
    for (const lane of this.#claimants) {
      const leadMs = this.clearMs + delayMs + lane.costMs(lane.startAction);
      const waitMs = this.#nowMs - lane.queue.meanArrivalMs + leadMs;
      sum += 2 * waitMs * lane.queue.size + lane.arrivals.perMs(this.#nowMs) * harm(leadMs);
    }
    return sum;
  }

  /** How long an empty victim can stay, and in three futures of four still be gone before any other is empty. */
  slackMs(victim: Lane): number {
    const own = this.#exits.find(({ lane }) => lane === victim);
    const othersMs = this.#exits
      .filter(({ lane }) => lane.running.size > 0)
      .map(({ emptyMs }) => emptyMs.toSorted((a, b) => a - b)[FUTURES / 4] ?? 0);
    return own && othersMs.length > 0 ? Math.min(...othersMs) - own.leaveMs : 0;
  }

  /** Victims leave one at a time, in the order in which they run empty. `late` does so no sooner than `lateMs`. */
  #meanClearMs(late: Lane | null, lateMs: number): number {
    let sumMs = 0;
    for (let future = 0; future < FUTURES; future++) {
      let clearMs = 0;
      for (const exit of this.#exits) {
        const fromMs = this.#leavesFromMs(exit, future, late, lateMs);
        let endMs = fromMs;
        for (const other of this.#exits) {
          if (this.#leavesFromMs(other, future, late, lateMs) >= fromMs) endMs += other.leaveMs;
        }
        clearMs = Math.max(clearMs, endMs);
      }
      sumMs += clearMs;
    }
    return sumMs / FUTURES;
  }

  #leavesFromMs({ lane, emptyMs }: Exit, future: number, late: Lane | null, lateMs: number): number {
    return Math.max(emptyMs[future] ?? 0, this.#busyMs, lane === late ? lateMs : 0);
  }
}

function emptyFuturesMs(lane: Lane, nowMs: number): readonly number[] {
  if (lane.ready) return drainFuturesMs(lane, nowMs);
  const firstBatchMs = lane.awake ? BATCH_SERVICES * lane.service.typicalMs : 0;
  return new Array<number>(FUTURES).fill(lane.transitionLeftMs(nowMs) + firstBatchMs);
}
