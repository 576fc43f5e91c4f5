import { isWorthMoving } from "../router/moving.ts";
import type { PlannedRequest, Refusal } from "./contract.ts";
import { forecast } from "./forecast.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { soonerElsewhere } from "./refusals.ts";

// The edge chooses from a stale view. These two checks hold its choice against the host's true state.

/** The refusal for a new request that would wait longer than the edge allows, or null. */
export function outbid(host: Host, lane: Lane, { refuseAboveMs = null }: PlannedRequest): Refusal | null {
  if (refuseAboveMs === null) return null;
  const { expectedWaitMs } = forecast(host, lane, host.nowMs);
  if (expectedWaitMs === null || expectedWaitMs <= refuseAboveMs) return null;
  return soonerElsewhere(lane, "outbid", expectedWaitMs);
}

/** Gives a queued request back if it would start much sooner elsewhere. Returns whether that emptied its queue. */
export function recall(host: Host, id: number, alternativeWaitMs: number): boolean {
  const lane = host.requests.get(id);
  const ahead = lane?.queue.aheadOf(id) ?? null;
  if (!lane || ahead === null) return false;
  const { expectedWaitMs } = forecast(host, lane, host.nowMs, ahead);
  if (expectedWaitMs === null || !isWorthMoving(expectedWaitMs, alternativeWaitMs)) return false;
  host.refuse(id, soonerElsewhere(lane, "moved", expectedWaitMs));
  return lane.queue.size === 0;
}
