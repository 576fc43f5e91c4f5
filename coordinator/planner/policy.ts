import type { Lane } from "./lane.ts";
import type { Placement } from "./placement.ts";
import type { Waiter } from "./request-queue.ts";

/** A model's bid for memory: where it would run, and who would have to leave. */
export interface Claim extends Placement {
  target: Lane;
  /** Other waiting models that need the same victims gone. */
  allies: Lane[];
  /** When the transition under way on the claim's devices should end. */
  devicesFreeAtMs: number;
  /** When the claim won, or now if it has not yet. */
  decidedAtMs: number;
}

/** When to switch. Everything else (ledger, placement, order within a model) is the same under every policy. */
export interface SwitchPolicy {
  /** Whether a model that fits as things are may start ahead of older claims that need victims. */
  readonly overtakes: boolean;
  /** How long the claim's victims stay open before the planner asks again. Zero starts their drain. */
  holdMs(claim: Claim, nowMs: number): number;
  /** Whether a lane that is draining for the claim takes this request all the same. */
  admits(lane: Lane, waiter: Waiter, claim: Claim, nowMs: number): boolean;
  /** How long a victim that has run empty stays awake before the planner asks again. */
  lingerMs(lane: Lane, claim: Claim, nowMs: number): number;
}
