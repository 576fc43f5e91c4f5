import type { Candidate, Query } from "./candidates.ts";

/** 2,000 tokens a second, which is usual for a mid-sized model on one GPU. The view holds no measure of it. */
const PREFILL_MS_PER_TOKEN = 0.5;
/** Isolates see estimates of different ages, so those that are this close count as equal. */
const CLOSE_RATIO = 1.25;
const CLOSE_MS = 250;
/** One more lane must save this share of its own wait, and this much besides. Both exceed what counts as close. */
const SURCHARGE_RATIO = 0.5;
const SURCHARGE_MS = 500;

/**
 * Makes a burst start one lane, and another only when the backlog pays for it. Of the hosts that are about as quick,
 * the one with the highest draw is next to load the model, so isolates agree on it without talking.
 */
export function chargeForNewLanes(eligible: readonly Candidate[]): void {
  let quickestMs = Infinity;
  let running = false;
  for (const { replica, waitMs, deployment } of eligible) {
    if (!replica) quickestMs = Math.min(quickestMs, waitMs);
    else if (deployment.provider.kind === "host") running = true;
  }
  let next: Candidate | undefined;
  for (const candidate of eligible) {
    if (candidate.replica || candidate.waitMs > quickestMs * CLOSE_RATIO + CLOSE_MS) continue;
    if (!next || candidate.deployment.draw > next.deployment.draw) next = candidate;
  }
  for (const candidate of eligible) {
    if (candidate.replica) continue;
    const lanesBefore = Number(running) + Number(candidate !== next);
    candidate.surchargeMs = lanesBefore * (candidate.waitMs * SURCHARGE_RATIO + SURCHARGE_MS);
    candidate.costMs += candidate.surchargeMs;
  }
}

/** Charges every candidate but the one that holds the conversation's prefix for reading it again. */
export function chargeForPrefill({ request, hints, nowMs }: Query, eligible: readonly Candidate[]): void {
  const { conversation } = request;
  if (!conversation || conversation.prefixTokens === 0) return;
  const holder = findHolder(eligible, hints.holderOf(conversation.id));
  if (holder) {
    holder.holder = true;
    holder.waitMs = hints.nextTurnWaitMs(holder.deployment, nowMs);
    holder.costMs = holder.waitMs;
  }
  for (const candidate of eligible) {
    if (candidate !== holder) candidate.costMs += conversation.prefixTokens * PREFILL_MS_PER_TOKEN;
  }
}

/** Where the last turn went, or else the warm lane that draws highest for the conversation. */
function findHolder(eligible: readonly Candidate[], rememberedKey: string | undefined): Candidate | undefined {
  let highest: Candidate | undefined;
  for (const candidate of eligible) {
    const { key, tier, provider } = candidate.deployment;
    if (key === rememberedKey && candidate.replica) return candidate;
    if (tier === "warm" && provider.kind === "host" && candidate.draw > (highest?.draw ?? -1)) highest = candidate;
  }
  return highest;
}
