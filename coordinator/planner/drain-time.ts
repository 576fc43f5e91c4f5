import type { Lane } from "./lane.ts";

/** How long until the lane's running requests are expected to have ended. */
export function drainMs(lane: Lane, nowMs: number): number {
  let longestMs = 0;
  for (const { request, startedMs } of lane.running.values()) {
    const expectedMs = lane.service.expectedMs(request.maxTokens);
    longestMs = Math.max(longestMs, startedMs + expectedMs - nowMs, expectedMs / 4);
  }
  return longestMs;
}
