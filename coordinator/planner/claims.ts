import type { Reason } from "../../schema/reasons.ts";
import { bid, firstInLine, isOrderedUp } from "./bids.ts";
import { drainMs } from "./drain-time.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { heldMib, Ledger, settledMib } from "./ledger.ts";
import type { Claim, SwitchPolicy } from "./policy.ts";
import { canRetire, retire } from "./retire.ts";

function queueOf(lane: Lane, nowMs: number): { waiting: number; waited_ms: number } {
  return { waiting: lane.queue.size, waited_ms: Math.round(nowMs - (lane.queue.oldest?.arrivedMs ?? nowMs)) };
}

function roomFor(target: Lane, nowMs: number): Reason {
  return { kind: "make_room", for_model: target.model, ...queueOf(target, nowMs) };
}

/** Decides which waiting models win memory, starts those that have it, and marks the others' victims as draining. */
export function settleClaims(host: Host, policy: SwitchPolicy, wanting: Lane[]): void {
  const won = new Map<Lane, Claim>();
  wanting.sort((a, b) => firstInLine(a) - firstInLine(b));
  // A start changes the ledger, so the rest are placed afresh.
  for (let rest = wanting; rest.length > 0; rest = rest.filter((lane) => !lane.awake)) {
    won.clear();
    if (!contest(host, policy, rest, won)) break;
  }
  const draining = new Map<Lane, Claim>();
  for (const claim of won.values()) {
    for (const { lane } of claim.evictions) {
      draining.set(lane, claim);
      const busy = lane.awake && (lane.running.size > 0 || lane.state !== "ready");
      if (busy && !host.draining.has(lane)) host.record(lane, "drain", roomFor(claim.target, host.nowMs));
    }
  }
  for (const [lane, { target }] of host.draining) {
    if (draining.has(lane) || lane.state !== "ready" || lane.deployment.retiring) continue;
    host.record(lane, "resume", { kind: "not_needed", for_model: target.model });
  }
  host.claims = won;
  host.draining = draining;
}

/** Fills `won`, unless it starts a lane, in which case it returns true at once. */
function contest(host: Host, policy: SwitchPolicy, wanting: Lane[], won: Map<Lane, Claim>): boolean {
  const { nowMs } = host;
  const ledger = new Ledger(host.memory, host.lanes.values(), settledMib);
  const claims = inHearingOrder(host, policy, bid(host, wanting, ledger));
  // Memory that is being freed belongs to the claim that it is freed for, so that claim keeps its devices to itself.
  const taken = new Set<string>();
  for (const claim of claims) {
    const { target, evictions } = claim;
    // A limit, or a model to keep apart from, makes rivals of lanes on other devices too.
    const devices = ledger.limited || target.apart.length > 0 ? ledger.deviceIds : claim.devices;
    const blocked = devices.some((id) => taken.has(id));
    if (evictions.length === 0) {
      const mayStart = !blocked || (policy.overtakes && slipsIn(host, claim, [...won.values()]));
      if (mayStart && start(host, claim)) return true;
    } else {
      if (devices.every((id) => taken.has(id))) continue;
      claim.allies = claims.filter((other) => other !== claim && shareVictim(claim, other)).map((ally) => ally.target);
      claim.devicesFreeAtMs = nowMs + host.busyForMs(claim.devices, nowMs);
      const holdMs = host.claims.has(target) || isOrderedUp(target) ? 0 : policy.holdMs(claim, nowMs);
      if (holdMs > 0) {
        host.tickBy(nowMs + holdMs);
        continue;
      }
    }
    if (!blocked) won.set(target, claim);
    for (const id of devices) taken.add(id);
  }
  return false;
}

/** Claims that have won keep their places. Next come admins' orders, then lanes that fit as things are, then the oldest. */
function inHearingOrder(host: Host, policy: SwitchPolicy, claims: Claim[]): Claim[] {
  const winners = [...host.claims.keys()];
  const rankOf = ({ target, evictions }: Claim): number => {
    if (host.claims.has(target)) return winners.indexOf(target) - winners.length;
    if (isOrderedUp(target)) return 0;
    return policy.overtakes && evictions.length === 0 ? 1 : 2;
  };
  return claims.sort((a, b) => rankOf(a) - rankOf(b));
}

function shareVictim(a: Claim, b: Claim): boolean {
  return a.evictions.some(({ lane }) => lane.awake && b.evictions.some((eviction) => eviction.lane === lane));
}

/** Whether a lane can start during other claims' drains, and take neither their memory nor their time. */
function slipsIn(host: Host, { target, devices }: Claim, winners: Claim[]): boolean {
  const startMs = target.costMs(target.startAction);
  const after = new Ledger(host.memory, host.lanes.values(), settledMib);
  for (const winner of winners) {
    if (target.apart.includes(winner.target)) return false;
    const drainsLonger = winner.evictions.some(({ lane }) => drainMs(lane, host.nowMs) >= startMs);
    if (!drainsLonger && winner.devices.some((id) => devices.includes(id))) return false;
    for (const { lane, freedMib } of winner.evictions) after.book(lane.devices, -freedMib);
    after.book(winner.devices, winner.target.deployment.footprint.awake_mib - settledMib(winner.target));
  }
  return after.fits(devices, target.deployment.footprint.awake_mib - settledMib(target));
}

/** Whether the lane can be loaded or woken on these devices this moment. */
export function canStart(host: Host, target: Lane, devices: readonly string[]): boolean {
  if (target.transition || target.running.size > 0 || host.devicesBusy(devices)) return false;
  if (target.apart.some((rival) => rival.awake || rival.transition)) return false;
  const neededMib = target.deployment.footprint.awake_mib - heldMib(target);
  return new Ledger(host.memory, host.lanes.values(), heldMib).fits(devices, neededMib);
}

function start(host: Host, { target, devices }: Claim): boolean {
  if (!canStart(host, target, devices)) return false;
  const queue = queueOf(target, host.nowMs);
  let reason: Reason = { kind: "demand", ...queue };
  if (target.order === "start") reason = { kind: "admin" };
  else if (queue.waiting === 0) reason = { kind: "pinned" };
  target.order = null;
  const action = target.startAction;
  if (action === "wake") target.crowdedMs += queue.waited_ms;
  host.command(target, action, reason, action === "load" ? devices : []);
  return true;
}

/** Sleeps or stops each victim that has run empty. */
export function evictDrained(host: Host, policy: SwitchPolicy): void {
  for (const claim of host.claims.values()) {
    for (const { lane, action } of claim.evictions) {
      if (!canRetire(host, lane)) continue;
      const lingerMs = lane.awake ? policy.lingerMs(lane, claim, host.nowMs) : 0;
      if (lingerMs > 0) host.tickBy(host.nowMs + lingerMs);
      else retire(host, lane, action, roomFor(claim.target, host.nowMs));
    }
  }
}
