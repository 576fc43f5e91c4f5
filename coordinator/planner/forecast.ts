import type { ModelView, Refusal, Tier } from "./contract.ts";
import { closure } from "./directive.ts";
import { drainMs } from "./drain-time.ts";
import { evictionOptions } from "./eviction-cost.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { Ledger, settledMib } from "./ledger.ts";
import { place } from "./placement.ts";
import { HOST_OFFLINE, laneFailed, misfit, preparationFailed } from "./refusals.ts";

/** Why a request for the lane would be refused at once, or null if it may queue. */
export function obstacle(host: Host, lane: Lane, nowMs: number): Refusal | null {
  if (!host.online) return HOST_OFFLINE;
  const closed = closure(host, lane);
  if (closed) return closed;
  if (lane.external || !lane.awake) {
    if (lane.deployment.status === "failed") return preparationFailed(lane);
  }
  if (lane.external || lane.awake || lane.deployment.status === "preparing") return null;
  // After a crash or a failed wake, a fresh load is likely to work and so is worth waiting for.
  if (nowMs < lane.coolUntilMs && lane.failure?.during === "load") return laneFailed(lane, nowMs);
  return lane.queue.size > 0 ? null : misfit(lane, host.memory, host.lanes.values());
}

/** The lane's tier, and how long a request will queue from now: by default, a new one. */
export function forecast(
  host: Host,
  lane: Lane,
  nowMs: number,
  queuedAhead = lane.queue.size,
): Pick<ModelView, "tier" | "expectedWaitMs"> {
  if (obstacle(host, lane, nowMs)) return { tier: "unavailable", expectedWaitMs: null };
  const { parallel } = lane.deployment;
  const ahead = Math.max(0, lane.running.size + queuedAhead + 1 - parallel);
  const [tier, overheadMs] = overhead(host, lane, nowMs);
  const coolMs = Math.max(0, lane.coolUntilMs - nowMs);
  return { tier, expectedWaitMs: Math.round(coolMs + overheadMs + (ahead / parallel) * lane.service.typicalMs) };
}

function overhead(host: Host, lane: Lane, nowMs: number): [Tier, number] {
  if (lane.deployment.status === "preparing" && !lane.ready) return ["cold", lane.costMs("load")];
  const claim = host.draining.get(lane);
  if (lane.ready && claim) {
    const action = claim.evictions.find((eviction) => eviction.lane === lane)?.action ?? "stop";
    const { target } = claim;
    const turnMs = target.costMs(target.startAction) + target.service.typicalMs + target.costMs(target.leaveAction);
    const awayMs = drainMs(lane, nowMs) + lane.costMs(action) + turnMs;
    if (action === "sleep") return ["sleeping_reclaim", awayMs + lane.costMs("wake")];
    return ["cold_reclaim", awayMs + lane.costMs("load")];
  }
  if (lane.ready) return ["warm", 0];
  if (lane.awake) return [lane.state === "waking" ? "sleeping" : "cold", lane.transitionLeftMs(nowMs)];

  const ledger = new Ledger(host.memory, host.lanes.values(), settledMib);
  const placement = place(
    lane,
    ledger,
    evictionOptions((other) => host.draining.has(other), nowMs),
  );
  if (!placement) return ["cold_reclaim", lane.costMs("stop") + lane.costMs("load")];
  let busyMs = Math.max(lane.transitionLeftMs(nowMs), host.busyForMs(placement.devices, nowMs));
  let evictMs = 0;
  for (const { lane: victim, action } of placement.evictions) {
    busyMs = Math.max(busyMs, victim.transitionLeftMs(nowMs) + drainMs(victim, nowMs));
    evictMs += victim.costMs(action);
  }
  const base = lane.startAction === "wake" ? "sleeping" : "cold";
  const tier = placement.evictions.length > 0 ? (`${base}_reclaim` as const) : base;
  return [tier, busyMs + evictMs + lane.costMs(lane.startAction)];
}
