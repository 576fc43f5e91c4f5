import type { Reason } from "../../schema/reasons.ts";
import { returnCostMs } from "./eviction-cost.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { ramCapacityMib } from "./ledger.ts";

/** Whether the lane can be put to sleep or stopped this moment. */
export function canRetire(host: Host, lane: Lane): boolean {
  return lane.hasProcess && !lane.transition && lane.running.size === 0 && !host.devicesBusy(lane.devices);
}

/**
 * Puts a lane to sleep or stops it; the caller has checked `canRetire`. When host RAM is short this may stop a sleeping
 * lane instead, and the caller tries again after that.
 */
export function retire(host: Host, lane: Lane, action: "sleep" | "stop", reason: Reason): void {
  const ramMib = (other: Lane) => other.deployment.footprint.asleep_ram_mib;
  const holders = [...host.lanes.values()].filter((other) => other !== lane && other.hasSlept && ramMib(other) > 0);
  const totalMib = (lanes: Lane[]) => lanes.reduce((sum, other) => sum + ramMib(other), 0);
  const missingMib = totalMib(holders) + ramMib(lane) - ramCapacityMib(host.memory);
  if (action === "stop" || ramMib(lane) === 0 || missingMib <= 0) {
    host.command(lane, action, reason);
    return;
  }
  if (holders.some((other) => other.state === "stopping")) return;

  const lossMs = (other: Lane) => returnCostMs(other, "stop", host.nowMs);
  const cheaper = holders
    .filter((other) => other.state === "asleep" && !other.pinned && other.order === null && other.queue.size === 0)
    .filter((other) => lossMs(other) < lossMs(lane))
    .sort((a, b) => lossMs(a) - lossMs(b));
  const stopped = (totalMib(cheaper) >= missingMib && cheaper[0]) || lane;
  if (canRetire(host, stopped)) host.command(stopped, "stop", { kind: "host_ram", for_model: lane.model });
}

/** When an unused lane next sleeps or stops. */
export function idleDeadlineMs(lane: Lane): number {
  if (lane.pinned || lane.keptWarm || lane.external || lane.running.size > 0 || lane.queue.size > 0) return Infinity;
  if (lane.state !== "ready" && lane.state !== "asleep") return Infinity;
  const { can_sleep, sleep_after_ms, stop_after_ms } = lane.deployment;
  const sleepAfterMs = lane.state === "ready" && can_sleep ? sleep_after_ms : null;
  return lane.idleSinceMs + Math.min(sleepAfterMs ?? Infinity, stop_after_ms ?? Infinity);
}

/** Sleeps or stops a lane that has been unused for long enough. */
export function retireIdle(host: Host, lane: Lane): void {
  const { stop_after_ms } = lane.deployment;
  const action = host.nowMs >= lane.idleSinceMs + (stop_after_ms ?? Infinity) ? "stop" : "sleep";
  retire(host, lane, action, { kind: "idle", idle_ms: Math.round(host.nowMs - lane.idleSinceMs) });
}

/** Carries out an admin's sleep or stop once the lane has drained. */
export function retireOrdered(host: Host, lane: Lane, action: "sleep" | "stop"): void {
  if (lane.hasProcess && (action === "stop" || lane.state !== "asleep") && canRetire(host, lane)) {
    retire(host, lane, action, { kind: "admin" });
  }
  const asleep = lane.state === "asleep" || lane.state === "falling_asleep";
  if (!lane.hasProcess || lane.state === "stopping" || (action === "sleep" && asleep)) lane.order = null;
}
