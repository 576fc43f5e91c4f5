import type { LaneAction, MemoryReport } from "../../schema/host-report.ts";
import type { EventAction, Reason } from "../../schema/reasons.ts";
import type { Directive } from "../router/contract.ts";
import type { PlannerEffect, Refusal } from "./contract.ts";
import type { Lane } from "./lane.ts";
import type { Claim } from "./policy.ts";

/** The planner's state, and the only ways in which a step can act on the world. */
export class Host {
  online = false;
  /** The agent is about to stop. */
  leaving = false;
  /** The owner lowered the memory limit, and the lanes may not be under it yet. */
  shedding = false;
  memory: MemoryReport = { devices: [], ram: null, limit_mib: null };
  directive: Directive = { draining: false, keepWarm: [], barred: [], apart: [] };
  readonly lanes = new Map<string, Lane>();
  /** Where each queued or running request is. */
  readonly requests = new Map<number, Lane>();
  /** The claims that have won, by target, in the order in which they did. */
  claims = new Map<Lane, Claim>();
  /** The same claims, by victim. */
  draining = new Map<Lane, Claim>();
  lastCommandId = 0;
  nowMs = 0;
  nextTickMs = Infinity;
  effects: PlannerEffect[] = [];

  tickBy(atMs: number): void {
    if (atMs < this.nextTickMs) this.nextTickMs = atMs;
  }

  /** One transition at a time per device: engines that start together misjudge the free memory. */
  devicesBusy(devices: readonly string[]): boolean {
    for (const lane of this.lanes.values()) {
      if (lane.transition && lane.devices.some((id) => devices.includes(id))) return true;
    }
    return false;
  }

  /** How long the transitions under way on these devices should still take. */
  busyForMs(devices: readonly string[], nowMs: number): number {
    let busyMs = 0;
    for (const lane of this.lanes.values()) {
      if (!lane.transition || !lane.devices.some((id) => devices.includes(id))) continue;
      busyMs = Math.max(busyMs, lane.transitionLeftMs(nowMs));
    }
    return busyMs;
  }

  record(lane: Lane, action: EventAction, reason: Reason): void {
    this.effects.push({ type: "record", model: lane.model, action, reason });
  }

  command(lane: Lane, action: LaneAction, reason: Reason, devices: string[] = []): void {
    const id = ++this.lastCommandId;
    if (action === "load") lane.devices = devices;
    lane.begin(action, id, this.nowMs);
    this.effects.push({ type: "command", command: { id, model: lane.model, action, devices } });
    this.record(lane, action, reason);
  }

  /** Its running requests stay known until they leave. */
  remove(lane: Lane, refusal: Refusal): void {
    this.refuseQueue(lane, refusal);
    this.lanes.delete(lane.model);
    this.draining.delete(lane);
  }

  refuse(id: number, refusal: Refusal): void {
    this.requests.get(id)?.queue.remove(id);
    this.requests.delete(id);
    this.effects.push({ type: "refuse", id, refusal });
  }

  refuseQueue(lane: Lane, refusal: Refusal): void {
    for (const { request } of [...lane.queue.waiters()]) this.refuse(request.id, refusal);
  }
}
