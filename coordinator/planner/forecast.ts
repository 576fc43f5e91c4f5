import { firstInLine } from "./bids.ts";
import type { ModelView, Refusal, Tier } from "./contract.ts";
import { closure } from "./directive.ts";
import { drainMs } from "./drain-time.ts";
import { evictionOptions } from "./eviction-cost.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { Ledger, settledMib } from "./ledger.ts";
import { BATCH_SERVICES } from "./look-ahead.ts";
import { place } from "./placement.ts";
import { HOST_OFFLINE, laneFailed, misfit, preparationFailed } from "./refusals.ts";
import { backlogPatienceMs } from "./wait-bound.ts";

/** Why a request for the lane would be refused at once, or null if it may queue. */
export function obstacle(host: Host, lane: Lane, nowMs: number): Refusal | null {
  if (!host.online) return HOST_OFFLINE;
  const closed = closure(host, lane);
  if (closed) return closed;
  // Its replacement may be of another size, and need not fail as it did.
  if (lane.deployment.retiring) return null;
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
  if (lane.deployment.status === "preparing" && !lane.ready) return ["cold", startMs(host, lane, "load")];
  if (lane.deployment.retiring)
    return ["cold", drainMs(lane, nowMs) + lane.costMs("stop") + startMs(host, lane, "load")];
  const claim = host.draining.get(lane);
  if (lane.ready && claim) {
    const action = claim.evictions.find((eviction) => eviction.lane === lane)?.action ?? "stop";
    const { target } = claim;
    const turnMs = startMs(host, target) + target.service.typicalMs + target.costMs(target.leaveAction);
    const awayMs = drainMs(lane, nowMs) + lane.costMs(action) + turnMs;
    if (action === "sleep") return ["sleeping_reclaim", awayMs + lane.costMs("wake")];
    return ["cold_reclaim", awayMs + startMs(host, lane, "load")];
  }
  if (lane.ready) return ["warm", 0];
  if (lane.awake) return [lane.state === "waking" ? "sleeping" : "cold", leftMs(host, lane, nowMs)];

  const ledger = new Ledger(host.memory, host.lanes.values(), settledMib);
  const placement = place(
    lane,
    ledger,
    evictionOptions((other) => host.draining.has(other), nowMs),
  );
  if (!placement) return ["cold_reclaim", lane.costMs("stop") + startMs(host, lane, "load")];
  let busyMs = leftMs(host, lane, nowMs);
  for (const other of host.lanes.values()) {
    if (!other.transition || !other.devices.some((id) => placement.devices.includes(id))) continue;
    busyMs = Math.max(busyMs, leftMs(host, other, nowMs));
  }
  let evictMs = 0;
  for (const { lane: victim, action } of placement.evictions) {
    busyMs = Math.max(busyMs, staysMs(host, victim, lane, nowMs));
    evictMs += victim.costMs(action);
  }
  const base = lane.startAction === "wake" ? "sleeping" : "cold";
  const tier = placement.evictions.length > 0 ? (`${base}_reclaim` as const) : base;
  const turnsMs = placement.evictions.length > 0 ? turnsAheadMs(host, lane, placement.devices) : 0;
  return [tier, busyMs + evictMs + turnsMs + startMs(host, lane)];
}

/** Until a victim has run empty. It serves the batch that it came up for, and works off a backlog for a while. */
function staysMs(host: Host, victim: Lane, target: Lane, nowMs: number): number {
  if (!victim.awake) return leftMs(host, victim, nowMs);
  const { typicalMs } = victim.service;
  const batchMs = BATCH_SERVICES * typicalMs;
  const emptyMs = victim.ready ? drainMs(victim, nowMs) : leftMs(host, victim, nowMs) + batchMs;
  if (host.draining.has(victim) || !victim.backlogged) return emptyMs;
  const waitedMs = nowMs - (target.queue.oldest?.arrivedMs ?? nowMs);
  const patienceMs = backlogPatienceMs(victim, batchMs + startMs(host, target), nowMs) - waitedMs;
  return emptyMs + Math.max(0, Math.min(patienceMs, (victim.queue.size / victim.deployment.parallel) * typicalMs));
}

/** The turns of the models that have waited longer for the same devices. */
function turnsAheadMs(host: Host, lane: Lane, devices: readonly string[]): number {
  if (host.claims.has(lane)) return 0;
  let turnsMs = 0;
  for (const other of host.lanes.values()) {
    if (other === lane || other.awake || other.external || other.queue.size === 0) continue;
    const claim = host.claims.get(other);
    if (!claim && lane.queue.size > 0 && firstInLine(other) > firstInLine(lane)) continue;
    const wanted = claim?.devices ?? other.devices;
    // One that has no place yet may get any.
    const chance =
      wanted.length === 0
        ? devices.length / host.memory.devices.length
        : Number(wanted.some((id) => devices.includes(id)));
    const batches = BATCH_SERVICES + Math.max(0, other.queue.size / other.deployment.parallel - 1);
    turnsMs += chance * (startMs(host, other) + batches * other.service.typicalMs + other.costMs(other.leaveAction));
  }
  return turnsMs;
}

/**
 * A load that was never measured borrows from the engine's model that is nearest in size. A default that is too high
 * would never be put right: the router would not send the request that measures it.
 */
function startMs(host: Host, lane: Lane, action = lane.startAction): number {
  if (action !== "load" || lane.measuredMs(action) !== null) return lane.costMs(action);
  const { engine, footprint } = lane.deployment;
  let borrowedMs = lane.costMs(action);
  let nearestMib = Infinity;
  for (const other of host.lanes.values()) {
    const loadMs = other.measuredMs(action);
    const sizeMib = other.deployment.footprint.awake_mib;
    const gapMib = Math.abs(sizeMib - footprint.awake_mib);
    if (loadMs === null || other.deployment.engine !== engine || gapMib >= nearestMib) continue;
    nearestMib = gapMib;
    // Part of a load is fixed, so a smaller model is not taken to be quicker, nor a far larger one slower than usual.
    const scaledMs = (loadMs * footprint.awake_mib) / Math.max(1, sizeMib);
    borrowedMs = Math.max(loadMs, Math.min(scaledMs, lane.costMs(action)));
  }
  return borrowedMs;
}

function leftMs(host: Host, lane: Lane, nowMs: number): number {
  return lane.transitionLeftMs(nowMs, lane.transition === "load" ? startMs(host, lane, "load") : undefined);
}
