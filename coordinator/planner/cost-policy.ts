import { drainMs } from "./drain-time.ts";
import type { SwitchPolicy } from "./policy.ts";

export const costPolicy: SwitchPolicy = {
  overtakes: true,
  holdMs: () => 0,
  admits: (lane, waiter, _claim, nowMs) =>
    (lane.admitted < lane.deployment.parallel && waiter.arrivedMs <= lane.stateSinceMs) ||
    lane.service.expectedMs(waiter.request.maxTokens) < drainMs(lane, nowMs),
  lingerMs: () => 0,
};
