import { ApiError } from "../../schema/api-error.ts";
import type { Refusal } from "../planner/contract.ts";

const RETRY_MS = 2000;

const STATUS: Record<Refusal["code"], number> = {
  queue_full: 429,
  wait_exceeded: 503,
  never_fits: 503,
  lane_failed: 503,
  host_offline: 503,
  model_not_found: 404,
  outbid: 503,
  moved: 503,
  host_draining: 503,
  model_barred: 503,
};

export function plannerRefusal({ code, message, retryAfterMs }: Refusal): ApiError {
  return new ApiError(STATUS[code], code, message, { retryAfterMs });
}

export function hostOffline(name: string): ApiError {
  const message = `The host "${name}" is not connected. Try again once its agent is back.`;
  return new ApiError(503, "host_offline", message, { retryAfterMs: RETRY_MS });
}

export function hostLost(name: string): ApiError {
  const message = `The connection to the host "${name}" was lost before the reply was complete.`;
  return new ApiError(503, "host_offline", message, { retryAfterMs: RETRY_MS });
}
