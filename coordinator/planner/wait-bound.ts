import type { PlannedRequest } from "./contract.ts";
import type { Lane } from "./lane.ts";
import type { Claim } from "./policy.ts";

/** The promise to a lone request, in swap times. Costs would starve it, as it weighs so little. */
const LONE_BOUND_SWAPS = 10;
/** A queue pleads its own case, so its bound is only a backstop. A tight one would force swaps that help nobody. */
const QUEUE_BOUND_SWAPS = 20;
/** Kept back for messages in flight and transitions that overrun. */
const SPARE_SWAPS = 1;
/** Tokens may come this much slower than they did of late. */
const SPEED_MARGIN = 1.25;

/**
 * How long a rival waits for a victim that has more work than slots: as long as the victim's oldest request has, and a
 * margin. The margin grows with the square root of that wait, which balances time lost to switches against uneven waits.
 */
export function backlogPatienceMs(victim: Lane, switchMs: number, atMs: number): number {
  if (!victim.awake || !victim.backlogged) return 0;
  const waitedMs = Math.max(0, atMs - (victim.queue.oldest?.arrivedMs ?? atMs));
  return waitedMs + switchMs + 2 * Math.sqrt(waitedMs * switchMs);
}

/**
 * When the claim's victims must close, whatever it costs them. A cost that is not measured yet counts as zero, since a
 * default that is too high would break the bound.
 */
export function closeAtMs({ target, evictions, decidedAtMs }: Claim): number {
  const startMs = target.measuredMs(target.startAction) ?? 0;
  const leavesMs = evictions.map(({ lane, action }) => lane.measuredMs(action) ?? 0);
  const swapMs = startMs + Math.max(...leavesMs);
  const switchMs = leavesMs.reduce((sum, leaveMs) => sum + leaveMs, startMs);
  // A model whose turn ended with requests left over would otherwise be overdue the moment that it left.
  const sinceMs = Math.max(target.queue.oldest?.arrivedMs ?? 0, target.stateSinceMs);
  if (target.queue.size <= 1) return sinceMs + (LONE_BOUND_SWAPS - SPARE_SWAPS) * swapMs - switchMs;
  // A drain itself ages the victim's queue, and that must not put off its own end.
  const patienceMs = evictions.map(({ lane }) => backlogPatienceMs(lane, swapMs + lane.service.typicalMs, decidedAtMs));
  return sinceMs + (QUEUE_BOUND_SWAPS - SPARE_SWAPS) * swapMs - switchMs + Math.max(...patienceMs);
}

/** Whether a victim that took this request now would still be gone in time. */
export function keepsBound({ service }: Lane, request: PlannedRequest, claim: Claim, nowMs: number): boolean {
  const lateMs = nowMs - closeAtMs(claim);
  return lateMs <= 0 || lateMs + SPEED_MARGIN * service.limitMs(request) <= service.longestMs;
}
