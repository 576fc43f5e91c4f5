import { firstInLine } from "../planner/bids.ts";
import { costPolicy } from "../planner/cost-policy.ts";
import type { Lane } from "../planner/lane.ts";
import type { SwitchPolicy } from "../planner/policy.ts";

// The textbook policies. They run inside the production planner, so they share its ledger, its placement and its order
// within a model. That order may put a younger request first, so they judge a lane by its oldest.

function hasWaitedSinceSwitch(lane: Lane): boolean {
  return (lane.queue.oldest?.arrivedMs ?? Infinity) <= lane.stateSinceMs;
}

/** Strict arrival order among requests that compete for memory. */
const fifo: SwitchPolicy = {
  overtakes: false,
  holdMs: () => 0,
  admits: (lane, _waiter, { target }) => firstInLine(lane) < firstInLine(target),
  lingerMs: () => 0,
};

/** Serves a model until its queue is empty. */
const exhaustive: SwitchPolicy = {
  overtakes: true,
  // A queue empties only at an event, so there is nothing to wake up for.
  holdMs: ({ evictions }) => (evictions.some(({ lane }) => lane.awake && lane.queue.size > 0) ? Infinity : 0),
  admits: hasWaitedSinceSwitch,
  lingerMs: () => 0,
};

/** Once another model waits, serves only those who waited at the switch. */
const gated: SwitchPolicy = { overtakes: true, holdMs: () => 0, admits: hasWaitedSinceSwitch, lingerMs: () => 0 };

export const POLICIES = { laneway: costPolicy, fifo, exhaustive, gated };
export type PolicyName = keyof typeof POLICIES;
export const POLICY_NAMES = Object.keys(POLICIES) as PolicyName[];
