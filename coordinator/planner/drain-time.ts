import type { Lane } from "./lane.ts";
import type { Durations } from "./service-estimate.ts";

/** How many futures are played out. A power of two, so that every odd stride visits each of them once. */
export const FUTURES = 16;
/** A request that has outrun all that went before is taken to need up to this share of its age again. */
const OVERRUN_SHARE = 0.5;
/** A drain is decided by the youngest requests, so a wide lane's older ones need no look. */
const MAX_RUNS = 64;

/** The `index`th of `FUTURES` equally likely times that a request of this age still has to run. */
export function leftMs({ unitMs, multiples }: Durations, ageMs: number, index: number, outlived = 0): number {
  const share = (index + 0.5) / FUTURES;
  if (outlived === multiples.length) return share * OVERRUN_SHARE * ageMs;
  return (multiples[outlived + Math.floor(share * (multiples.length - outlived))] ?? 0) * unitMs - ageMs;
}

function countOutlived({ unitMs, multiples }: Durations, ageMs: number): number {
  const index = multiples.findIndex((multiple) => multiple * unitMs > ageMs);
  return index < 0 ? multiples.length : index;
}

/**
 * How long until the lane's running requests have ended, in each future. The slowest of many requests ends well after
 * the average one, and how much after depends on the spread, so a mean would not do.
 */
export function drainFuturesMs(lane: Lane, nowMs: number): readonly number[] {
  if (lane.knownDrain?.atMs !== nowMs) lane.knownDrain = { atMs: nowMs, futuresMs: playOut(lane, nowMs) };
  return lane.knownDrain.futuresMs;
}

function playOut(lane: Lane, nowMs: number): number[] {
  const futuresMs = new Array<number>(FUTURES).fill(0);
  let place = lane.running.size;
  for (const { request, startedMs } of lane.running.values()) {
    if (--place >= MAX_RUNS) continue;
    const durations = lane.service.durations(request);
    const ageMs = nowMs - startedMs;
    const outlived = countOutlived(durations, ageMs);
    // Each request deals its outcomes to the futures in another order, which stands in for chance.
    const stride = 2 * place + 1;
    const offset = 7 * place + (place >> 3) + lane.running.size;
    for (let index = 0; index < FUTURES; index++) {
      const future = (index * stride + offset) % FUTURES;
      futuresMs[future] = Math.max(futuresMs[future] ?? 0, leftMs(durations, ageMs, index, outlived));
    }
  }
  return futuresMs;
}

/** How long until the lane's running requests are expected to have ended. */
export function drainMs(lane: Lane, nowMs: number): number {
  return lane.running.size === 0 ? 0 : drainFuturesMs(lane, nowMs).reduce((sum, ms) => sum + ms) / FUTURES;
}
