import { drainMs } from "./drain-time.ts";
import type { Lane } from "./lane.ts";
import { settledMib } from "./ledger.ts";
import type { Eviction, EvictionOptions } from "./placement.ts";

/** Even a model that nobody has asked for lately may be wanted again. */
const MIN_RETURN_CHANCE = 0.05;

/** The waiting caused by having to bring a lane back: its own queue, and whoever arrives meanwhile. */
export function returnCostMs(lane: Lane, action: "sleep" | "stop", nowMs: number): number {
  const backMs = lane.costMs(action === "sleep" ? "wake" : "load");
  const arriving = lane.arrivals.perMs(nowMs) * (backMs + lane.service.typicalMs);
  // Among lanes with no known demand, as after a rebuild, the one unused for longest goes first.
  const recency = backMs / (backMs + Math.max(0, nowMs - lane.idleSinceMs) + 1);
  return backMs * (MIN_RETURN_CHANCE * (1 + recency) + Number(lane.keptWarm) + lane.queue.size + arriving);
}

/** Prices each lane at most once. The result is good for one moment only. */
export function evictionOptions(isDraining: (lane: Lane) => boolean, nowMs: number): EvictionOptions {
  const priced = new Map<Lane, Eviction[]>();
  return (lane) => {
    let options = priced.get(lane);
    if (!options) {
      options = lane.pinned ? [] : price(lane, isDraining(lane), nowMs);
      priced.set(lane, options);
    }
    return options;
  };
}

function price(lane: Lane, draining: boolean, nowMs: number): Eviction[] {
  const heldMib = settledMib(lane);
  const sleepFreesMib = lane.awake && lane.deployment.can_sleep ? heldMib - lane.deployment.footprint.asleep_mib : 0;
  const delayMs = lane.transitionLeftMs(nowMs) + drainMs(lane, nowMs);
  // A drain under way has already paid for the lane's absence. Counting it again would swap victims back and forth.
  const sunkMs = draining ? returnCostMs(lane, sleepFreesMib > 0 ? "sleep" : "stop", nowMs) : 0;
  const costMs = (action: "sleep" | "stop") =>
    delayMs + lane.costMs(action) + returnCostMs(lane, action, nowMs) - sunkMs;
  if (sleepFreesMib <= 0) return [{ lane, action: "stop", freedMib: heldMib, costMs: costMs("stop") }];
  const sleepMs = costMs("sleep");
  return [
    { lane, action: "sleep", freedMib: sleepFreesMib, costMs: sleepMs },
    { lane, action: "stop", freedMib: heldMib, costMs: Math.max(costMs("stop"), sleepMs + 1) },
  ];
}
