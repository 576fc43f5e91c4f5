import { performance } from "node:perf_hooks";
import { MIB } from "../../schema/units.ts";
import { collectAll } from "./collect-garbage.ts";

const LOOK_EVERY_MS = 5000;
/** Of the time between two looks. Heartbeats and readings of the devices take less. */
const RESTING_SHARE = 0.02;
const WORTHWHILE_BYTES = 2 * MIB;

/**
 * V8 shrinks its heap only as it collects, and collects only as it allocates, so an idle agent would keep the 30 MB and
 * more that its last burst took (test/bench/agent.ts). A smaller heap would slow the burst; this never runs during one.
 */
export function shrinkAtRest(isServing: () => boolean, signal: AbortSignal, everyMs = LOOK_EVERY_MS): void {
  let lastLook = performance.eventLoopUtilization();
  let leastBytes = 0;
  const timer = setInterval(() => {
    const { utilization } = performance.eventLoopUtilization(lastLook);
    const residentBytes = process.memoryUsage.rss();
    // Freed pages go back in the background, so the low mark comes a look after the collection.
    leastBytes = Math.min(leastBytes, residentBytes);
    if (utilization < RESTING_SHARE && residentBytes > leastBytes + WORTHWHILE_BYTES && !isServing()) {
      collectAll();
      leastBytes = process.memoryUsage.rss();
    }
    lastLook = performance.eventLoopUtilization();
  }, everyMs).unref();
  signal.addEventListener("abort", () => clearInterval(timer), { once: true });
}
