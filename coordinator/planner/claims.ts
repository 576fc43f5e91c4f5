import type { Reason } from "../../schema/reasons.ts";
import { evictionOptions } from "./eviction-cost.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { heldMib, Ledger, settledMib } from "./ledger.ts";
import { place } from "./placement.ts";
import type { Claim, SwitchPolicy } from "./policy.ts";
import { misfit } from "./refusals.ts";
import { canRetire, retire } from "./retire.ts";

/** Whether the lane should be brought up, memory permitting. */
export function wantsMemory(lane: Lane, nowMs: number): boolean {
  if (lane.queue.size === 0 && !lane.pinned && lane.order !== "start") return false;
  if (lane.order === "sleep" || lane.order === "stop") return false;
  return !lane.external && !lane.awake && lane.deployment.status === "available" && nowMs >= lane.coolUntilMs;
}

function waitingSinceMs(lane: Lane): number {
  return lane.pinned || lane.order === "start" ? -Number.MAX_VALUE : (lane.queue.oldest?.arrivedMs ?? Infinity);
}

function queueOf(lane: Lane, nowMs: number): { waiting: number; waited_ms: number } {
  return { waiting: lane.queue.size, waited_ms: Math.round(nowMs - (lane.queue.oldest?.arrivedMs ?? nowMs)) };
}

function roomFor(target: Lane, nowMs: number): Reason {
  return { kind: "make_room", for_model: target.model, ...queueOf(target, nowMs) };
}

/** Decides which waiting models win memory, starts those that have it, and marks the others' victims as draining. */
export function settleClaims(host: Host, policy: SwitchPolicy, wanting: Lane[]): void {
  const won = new Map<Lane, Claim>();
  wanting.sort((a, b) => waitingSinceMs(a) - waitingSinceMs(b));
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
    if (draining.has(lane) || lane.state !== "ready") continue;
    host.record(lane, "resume", { kind: "not_needed", for_model: target.model });
  }
  host.claims = won;
  host.draining = draining;
}

/** Fills `won`, unless it starts a lane, in which case it returns true at once. */
function contest(host: Host, policy: SwitchPolicy, wanting: Lane[], won: Map<Lane, Claim>): boolean {
  const ledger = new Ledger(host.memory, host.lanes.values(), settledMib);
  const claims = bid(host, wanting, ledger);
  const seniority = [...host.claims.keys()];
  const rank = (claim: Claim) => {
    if (host.claims.has(claim.target)) return seniority.indexOf(claim.target);
    return seniority.length + (policy.overtakes && claim.evictions.length === 0 ? 0 : 1);
  };
  // Memory that is being freed belongs to the claim that it is freed for, so that claim keeps its devices to itself.
  const taken = new Set<string>();
  for (const claim of claims.sort((a, b) => rank(a) - rank(b))) {
    const { target, evictions } = claim;
    const devices = ledger.limited ? ledger.deviceIds : claim.devices;
    const decided = host.claims.has(target) || evictions.length === 0 || target.pinned || target.order === "start";
    const holdMs = decided ? 0 : policy.holdMs(claim, host.nowMs);
    if (holdMs > 0) {
      host.tickBy(host.nowMs + holdMs);
      continue;
    }
    const blocked = devices.some((id) => taken.has(id));
    if (!blocked && evictions.length === 0 && start(host, claim)) return true;
    if (!blocked) won.set(target, claim);
    for (const id of devices) taken.add(id);
    if (taken.size >= ledger.deviceIds.length) break;
  }
  return false;
}

function bid(host: Host, wanting: Lane[], ledger: Ledger): Claim[] {
  const options = evictionOptions((lane) => host.draining.has(lane), host.nowMs);
  const claims: Claim[] = [];
  for (const target of wanting) {
    const placement = place(target, ledger, options);
    if (placement) claims.push({ ...placement, target, allies: [] });
    else giveUpOrMove(host, target);
  }
  return claims;
}

function giveUpOrMove(host: Host, lane: Lane): void {
  // Readings of other programs' use are unreliable while an engine takes or returns memory.
  if (host.devicesBusy(host.memory.devices.map(({ id }) => id))) return;
  const refusal = misfit(lane, host.memory, host.lanes.values());
  if (refusal) {
    host.refuseQueue(lane, refusal);
    lane.order = null;
  } else if (lane.state === "asleep" && canRetire(host, lane)) {
    retire(host, lane, "stop", { kind: "move" });
  }
}

function start(host: Host, { target, devices }: Claim): boolean {
  if (target.transition || target.running.size > 0 || host.devicesBusy(devices)) return false;
  const neededMib = target.deployment.footprint.awake_mib - heldMib(target);
  if (!new Ledger(host.memory, host.lanes.values(), heldMib).fits(devices, neededMib)) return false;
  let reason: Reason = { kind: "demand", ...queueOf(target, host.nowMs) };
  if (target.order === "start") reason = { kind: "admin" };
  else if (target.queue.size === 0) reason = { kind: "pinned" };
  target.order = null;
  const action = target.startAction;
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
