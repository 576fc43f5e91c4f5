import type { Reason } from "../../schema/reasons.ts";
import type { Directive } from "../router/contract.ts";
import type { Refusal } from "./contract.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { lanesOverLimit } from "./over-limit.ts";
import { barred, HOST_DRAINING, HOST_LEAVING, notFound } from "./refusals.ts";
import { canRetire, retire } from "./retire.ts";

/** Why the directive or the host itself turns the lane's requests away, or null. */
export function closure(host: Host, lane: Lane): Refusal | null {
  if (host.directive.draining) return HOST_DRAINING;
  if (host.leaving) return HOST_LEAVING;
  if (lane.deployment.retiring === "removed") return notFound(lane.model);
  return lane.barred ? barred(lane) : null;
}

/** Marks each lane with what the directive says of it. Call it again when the host or its models change. */
export function applyDirective(host: Host, directive: Directive): void {
  host.directive = directive;
  for (const lane of host.lanes.values()) {
    lane.barred = directive.barred.includes(lane.model);
    const closed = closure(host, lane);
    lane.keptWarm = !closed && directive.keepWarm.includes(lane.model);
    lane.apart = [];
    if (lane.barred) lane.order = null;
    if (!closed) continue;
    lane.latent.clear();
    host.refuseQueue(lane, closed);
  }
  for (const pair of directive.apart) {
    const [a, b] = pair.map((model) => host.lanes.get(model));
    if (!a || !b || a === b || a.apart.includes(b)) continue;
    // Nothing can put an external server to sleep.
    if (a.external || b.external) continue;
    a.apart.push(b);
    b.apart.push(a);
  }
}

/** Drains and retires the lanes that were already up when a rule against them came. A rule outranks a pin. */
export function enforceDirective(host: Host): void {
  const overLimit = lanesOverLimit(host);
  for (const lane of host.lanes.values()) {
    const was = lane.banished;
    const mustStop = reasonToStop(lane, overLimit);
    lane.banished = mustStop ?? reasonToPart(lane);
    if (!lane.banished) {
      if (was && lane.state === "ready") host.record(lane, "resume", { kind: "rule_lifted" });
    } else if (canRetire(host, lane)) retire(host, lane, mustStop ? "stop" : lane.leaveAction, lane.banished);
    else if (!was && lane.running.size > 0) host.record(lane, "drain", lane.banished);
  }
}

function reasonToStop(lane: Lane, overLimit: Lane[]): Reason | null {
  const change = lane.deployment.retiring;
  if (!lane.hasProcess) return null;
  if (change) return { kind: "reconfigured", change };
  if (lane.barred) return { kind: "barred" };
  return overLimit.includes(lane) ? { kind: "over_limit" } : null;
}

function reasonToPart(lane: Lane): Reason | null {
  if (!lane.awake) return null;
  const stays = (rival: Lane): boolean => rival.awake && !rival.barred && !rival.banished;
  // Once chosen, the loser stays chosen: its drain changes the very figures that chose it.
  const rival = lane.apart.find((other) => stays(other) && (lane.banished !== null || precedence(other, lane) >= 0));
  return rival ? { kind: "apart", from_model: rival.model } : null;
}

function precedence(a: Lane, b: Lane): number {
  const load = (lane: Lane): number => lane.running.size + lane.queue.size;
  return Number(a.pinned) - Number(b.pinned) || Number(a.keptWarm) - Number(b.keptWarm) || load(a) - load(b);
}
