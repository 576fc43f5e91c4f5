import { evictionOptions } from "./eviction-cost.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import type { Ledger } from "./ledger.ts";
import { type EvictionOptions, place, placeAfresh } from "./placement.ts";
import type { Claim } from "./policy.ts";
import { misfit } from "./refusals.ts";
import { canRetire, retire } from "./retire.ts";

/** Searching every device for victims is the dearest part of a step, so only the longest waiting get to. */
const MAX_SEARCHES = 8;
/** A lane moves once crowding has cost it this many load times, so a needless move at most adds half. */
const MOVE_AFTER_LOADS = 2;

/** Whether the lane should be brought up, memory permitting. */
export function wantsMemory(lane: Lane, nowMs: number): boolean {
  if (lane.queue.size === 0 && !isOrderedUp(lane)) return false;
  if (lane.orderedDown || lane.barred || lane.awake) return false;
  return lane.loadable && nowMs >= lane.coolUntilMs;
}

/** A pin or an admin's load is not weighed against anybody's waiting. */
export function isOrderedUp(lane: Lane): boolean {
  return lane.pinned || lane.order === "start";
}

/** Lower for the lane that has waited longer. Times would tie, as a Worker's clock stands still between I/O. */
export function firstInLine(lane: Lane): number {
  return isOrderedUp(lane) ? -1 : (lane.queue.oldest?.serial ?? -1);
}

/** Places the waiting lanes, given longest waiting first. One with no place is refused, or stopped so that it can move. */
export function bid(host: Host, wanting: Lane[], ledger: Ledger): Claim[] {
  const options = evictionOptions((lane) => host.draining.has(lane), host.nowMs);
  const claims: Claim[] = [];
  let searches = 0;
  for (const target of wanting) {
    const skipsSearch = target.startAction === "load" && !host.claims.has(target) && searches >= MAX_SEARCHES;
    if (skipsSearch && !ledger.hasRoomFor(target)) continue;
    const placement = place(target, ledger, options);
    if (!placement) {
      giveUpOrMove(host, target);
      continue;
    }
    const mayMove = isCrowded(host, target) && searches < MAX_SEARCHES;
    if (mayMove || target.startAction === "load") searches++;
    const decidedAtMs = host.claims.get(target)?.decidedAtMs ?? host.nowMs;
    const claim: Claim = { ...placement, target, allies: [], devicesFreeAtMs: host.nowMs, decidedAtMs };
    if (mayMove && isBetterOffElsewhere(host, claim, ledger, options)) retire(host, target, "stop", { kind: "move" });
    else claims.push(claim);
  }
  return claims;
}

function giveUpOrMove(host: Host, lane: Lane): void {
  const refusal = misfit(lane, host.memory, host.lanes.values());
  if (!refusal) {
    if (lane.state === "asleep" && canRetire(host, lane)) retire(host, lane, "stop", { kind: "move" });
    return;
  }
  // Readings of other programs' use are unreliable while an engine takes or returns memory.
  if (refusal.retryAfterMs !== null && host.devicesBusy(host.memory.devices.map(({ id }) => id))) return;
  host.refuseQueue(lane, refusal);
  lane.order = null;
}

function isCrowded(host: Host, lane: Lane): boolean {
  return lane.state === "asleep" && lane.crowdedMs >= MOVE_AFTER_LOADS * lane.costMs("load") && canRetire(host, lane);
}

/** A lane wakes only where it slept, so two busy models could take turns on one GPU for ever while another idles. */
function isBetterOffElsewhere(host: Host, claim: Claim, ledger: Ledger, options: EvictionOptions): boolean {
  const { target, evictions } = claim;
  const patienceMs = MOVE_AFTER_LOADS * target.costMs("load");
  const isQuiet = (lane: Lane): boolean => lane.queue.size === 0 && lane.arrivals.silenceMs(host.nowMs) > patienceMs;
  if (evictions.every(({ lane }) => isQuiet(lane))) return false;
  const elsewhere = placeAfresh(target, ledger, (lane) => (isQuiet(lane) ? options(lane) : []));
  // A busy model that happens to be asleep there would only bring the same crowding back.
  return elsewhere !== null && ledger.tenants(elsewhere.devices).every((lane) => lane.awake || isQuiet(lane));
}
