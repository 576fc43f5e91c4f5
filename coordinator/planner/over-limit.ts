import type { MemoryReport } from "../../schema/host-report.ts";
import { returnCostMs } from "./eviction-cost.ts";
import type { Host } from "./host.ts";
import type { Lane } from "./lane.ts";
import { covers, settledMib } from "./ledger.ts";

/** Takes a new reading, and notes whether the owner has lowered the limit. */
export function takeMemory(host: Host, memory: MemoryReport): void {
  host.shedding ||= (memory.limit_mib ?? Infinity) < (host.memory.limit_mib ?? Infinity);
  host.memory = memory;
}

/** The lanes that must stop for the rest to fit under a lowered limit. The owner's limit outranks a pin. */
export function lanesOverLimit(host: Host): Lane[] {
  if (!host.shedding) return [];
  const holders = [...host.lanes.values()].filter((lane) => settledMib(lane) > 0);
  // Once chosen, a lane stays chosen: its drain changes the very figures that chose it.
  const rank = (lane: Lane): number => (lane.banished?.kind === "over_limit" ? 0 : lane.pinned ? 2 : 1);
  const lossMs = (lane: Lane): number => returnCostMs(lane, "stop", host.nowMs);
  holders.sort((a, b) => rank(a) - rank(b) || lossMs(a) - lossMs(b));
  let heldMib = holders.reduce((sum, lane) => sum + settledMib(lane), 0);
  const chosen: Lane[] = [];
  for (const lane of holders) {
    if (covers(host.memory.limit_mib ?? Infinity, heldMib)) break;
    chosen.push(lane);
    heldMib -= settledMib(lane);
  }
  host.shedding = chosen.length > 0;
  return chosen;
}
