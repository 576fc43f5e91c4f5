import type { LaneAction } from "../../schema/host-report.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { barred, misfit, notFound, preparationFailed } from "./refusals.ts";

/** Notes an admin's wish for the planner to carry out. Returns why it cannot be, or null. */
export function takeOrder(host: Host, model: string, action: LaneAction | "pin" | "unpin"): string | null {
  const lane = host.lanes.get(model);
  if (!host.online) return "The host is offline.";
  if (!lane) return notFound(model).message;
  if (lane.external) return `${model} runs on an external server, whose memory Laneway does not manage.`;
  if (action === "sleep" || action === "stop") return orderDown(host, lane, action);

  if (action !== "unpin" && lane.barred) return barred(lane).message;
  if (action !== "unpin" && !lane.awake) {
    if (lane.deployment.status === "failed") return preparationFailed(lane).message;
    const refusal = lane.deployment.status === "available" && misfit(lane, host.memory, host.lanes.values());
    if (refusal) return refusal.message;
  }
  if (action === "load" || action === "wake") {
    lane.order = lane.awake ? null : "start";
    lane.coolUntilMs = -Infinity;
    lane.idleSinceMs = host.nowMs;
    return null;
  }
  const pinned = action === "pin";
  if (pinned !== lane.pinned) host.record(lane, action, { kind: "admin" });
  lane.pinned = pinned;
  if (pinned) lane.order = null;
  return null;
}

function orderDown(host: Host, lane: Lane, action: "sleep" | "stop"): string | null {
  if (lane.pinned) return `${lane.model} is pinned. Unpin it first.`;
  if (lane.keptWarm) return `${lane.model} is kept warm here. Lower its min_replicas, or drain the host, first.`;
  if (action === "sleep" && !lane.deployment.can_sleep) return `${lane.model} cannot sleep. Stop it instead.`;
  if (action === "sleep" && !lane.hasProcess) return `${lane.model} is not loaded, so it cannot sleep.`;
  if (lane.running.size > 0 && lane.order === null) host.record(lane, "drain", { kind: "admin" });
  lane.order = action;
  return null;
}
