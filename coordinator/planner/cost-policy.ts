import type { Lane } from "./lane.ts";
import { harm, LookAhead } from "./look-ahead.ts";
import type { Claim, SwitchPolicy } from "./policy.ts";
import type { Waiter } from "./request-queue.ts";
import { backlogPatienceMs, closeAtMs, keepsBound } from "./wait-bound.ts";

// The weights come from the middle of a range over which simulated results hardly change.

/** Serving a request now spares it the whole wait, so it counts for more than a longer wait for those who have one. */
const SERVE_NOW_WEIGHT = 1.5;
/** An idle victim waits this share of a typical request for its next. */
const IDLE_GRACE_SERVICES = 0.25;
/** A held claim is weighed again this often in the time that its switch would take. */
const LOOKS_PER_SWITCH = 16;
const MIN_TICK_MS = 20;

/** A saturated lane wastes nothing by staying, while every switch idles the devices. */
function isWorkingOffBacklog(victim: Lane, { target }: Claim, ahead: LookAhead, nowMs: number): boolean {
  const waitedMs = nowMs - (target.queue.oldest?.arrivedMs ?? nowMs);
  return waitedMs < backlogPatienceMs(victim, ahead.clearMs + ahead.swapsMs, nowMs);
}

/** The harm that a victim's next requests are spared for each millisecond that it stays open. */
function sparedPerMs(victim: Lane, ahead: LookAhead, nowMs: number): number {
  const { arrivals, service, deployment } = victim;
  const capacityPerMs = deployment.parallel / service.typicalMs;
  const perMs = SERVE_NOW_WEIGHT * Math.min(arrivals.perMs(nowMs), capacityPerMs);
  const spared = perMs * harm(ahead.awayMs(victim));
  if (!victim.ready || victim.running.size > 0) return spared;
  // Its next request may never come: one person who changes models must not wait for an idle GPU.
  if (nowMs - victim.idleSinceMs > IDLE_GRACE_SERVICES * service.typicalMs) return 0;
  // An idle lane could leave at once, so a request that does come delays the switch by its whole length.
  return spared / (1 + perMs * service.typicalMs);
}

/**
 * How much longer to wait for a client that sends its next request as soon as the last has ended. Two such clients of
 * rival models would otherwise swap at every request, and so never show an arrival rate that is worth staying for.
 */
function followUpMs(victim: Lane, claim: Claim, nowMs: number): number {
  const { target } = claim;
  const graceMs = IDLE_GRACE_SERVICES * Math.min(victim.service.typicalMs, target.costMs(target.startAction));
  if (victim.queue.size > 0 || victim.turnaroundMs > graceMs) return 0;
  return Math.min(victim.idleSinceMs + 2 * victim.turnaroundMs + MIN_TICK_MS, closeAtMs(claim)) - nowMs;
}

/** Switches when the waiting that it saves exceeds the waiting that it causes, or the bound on waiting demands it. */
export const costPolicy: SwitchPolicy = {
  overtakes: true,

  holdMs(claim: Claim, nowMs: number): number {
    const untilCloseMs = closeAtMs(claim) - nowMs;
    const victims = claim.evictions.map(({ lane }) => lane).filter((lane) => lane.awake);
    if (untilCloseMs <= 0 || victims.length === 0) return 0;
    const ahead = new LookAhead(claim, nowMs);
    const holds =
      victims.some((victim) => isWorkingOffBacklog(victim, claim, ahead, nowMs)) ||
      victims.reduce((sum, victim) => sum + sparedPerMs(victim, ahead, nowMs), 0) > ahead.harmPerMs(0);
    return holds ? Math.min(untilCloseMs, Math.max(MIN_TICK_MS, ahead.clearMs / LOOKS_PER_SWITCH)) : 0;
  },

  admits(lane: Lane, { request, arrivedMs }: Waiter, claim: Claim, nowMs: number): boolean {
    if (lane.owed > 0) return true;
    if (!keepsBound(lane, request, claim, nowMs)) return false;
    const ahead = new LookAhead(claim, nowMs);
    const delayMs = ahead.delayMs(lane, lane.service.durations(request));
    const ageMs = nowMs - arrivedMs;
    const spared = harm(ageMs + ahead.awayMs(lane)) - harm(ageMs);
    return SERVE_NOW_WEIGHT * spared >= delayMs * ahead.harmPerMs(delayMs / 2);
  },

  lingerMs(lane: Lane, claim: Claim, nowMs: number): number {
    const slackMs = new LookAhead(claim, nowMs).slackMs(lane);
    return Math.max(0, slackMs < MIN_TICK_MS ? 0 : slackMs, followUpMs(lane, claim, nowMs));
  },
};
