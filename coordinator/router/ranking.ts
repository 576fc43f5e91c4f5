import type { Candidate, Query } from "./candidates.ts";
import { chargeForNewLanes, chargeForPrefill } from "./costs.ts";
import { weigh } from "./weights.ts";

/** A wait this long draws the whole penalty. */
const HORIZON_MS = 60_000;
/** The whole penalty, in spans of the weights. Above 1, so that any warm model beats any that is far off. */
const STRENGTH = 1.5;
/** Lanes count as equally busy within one of this many steps, which leaves room for a conversation's own draw. */
const LOAD_STEPS = 4;
/** The most candidates that a route offers or a decision lists. */
export const MAX_LISTED = 16;

export interface Ranking {
  /** All that may take the request, in no order. */
  eligible: Candidate[];
  /** The first few of them, best first. */
  best: Candidate[];
  /** What a wait of the whole horizon takes off a weight. */
  fullPenalty: number;
}

/** Weighs and scores the candidates of each model, which it changes in place. */
export function rank(query: Query, groups: readonly Candidate[][]): Ranking {
  const open = groups.map((group) => group.filter(({ rejected }) => !rejected)).filter((group) => group.length > 0);
  const eligible: Candidate[] = [];
  const models = query.auto ? open.flatMap((group) => group[0]?.model ?? []) : [];
  const weights = query.auto ? weigh(models, query.access.policy, query.request) : [1];
  open.forEach((group, at) => {
    if (query.correction) {
      chargeForNewLanes(group);
      chargeForPrefill(query, group);
    }
    if (!query.auto) holdBackClouds(query, group);
    for (const candidate of group) {
      candidate.weight = weights[at] ?? 1;
      eligible.push(candidate);
    }
  });
  if (query.auto) holdBackClouds(query, eligible);

  const fullPenalty = query.correction ? span(weights) * STRENGTH : 0;
  for (const candidate of eligible) {
    candidate.score = candidate.weight - Math.min(candidate.costMs / HORIZON_MS, 1) * fullPenalty;
  }
  return { eligible, best: firstFew(eligible, query.correction ? byScore : byWeight), fullPenalty };
}

function span(weights: readonly number[]): number {
  const most = Math.max(0, ...weights);
  return Math.max(most - Math.min(most, ...weights), 0.2 * most, 1);
}

function holdBackClouds({ access: { policy } }: Query, rivals: readonly Candidate[]): void {
  if (policy.cloud !== "overflow") return;
  const inTime = ({ deployment, waitMs, tight }: Candidate): boolean =>
    deployment.provider.kind === "host" && !tight && waitMs <= policy.overflow_after_s * 1000;
  const heldBack = rivals.some(inTime);
  for (const candidate of rivals) {
    if (candidate.deployment.provider.kind === "host") continue;
    candidate.standby = heldBack;
    candidate.relief = !heldBack;
  }
}

/** Scores are compared only between candidates of the same standing. */
export function byStanding(a: Candidate, b: Candidate): number {
  return a.place - b.place || Number(a.tight) - Number(b.tight) || Number(a.standby) - Number(b.standby);
}

export function byWeight(a: Candidate, b: Candidate): number {
  return (
    byStanding(a, b) ||
    b.weight - a.weight ||
    Number(b.relief) - Number(a.relief) ||
    b.deployment.draw - a.deployment.draw
  );
}

function byScore(a: Candidate, b: Candidate): number {
  return byStanding(a, b) || b.score - a.score || a.costMs - b.costMs || loadStep(a) - loadStep(b) || b.draw - a.draw;
}

function loadStep({ load, deployment }: Candidate): number {
  return Math.floor((Math.round(load) * LOAD_STEPS) / deployment.parallel);
}

/** A stable sort that keeps only the head, since most of a large fleet fails the first comparison. */
function firstFew(candidates: readonly Candidate[], order: (a: Candidate, b: Candidate) => number): Candidate[] {
  const best: Candidate[] = [];
  for (const candidate of candidates) {
    let at = best.length;
    for (let above = best[at - 1]; above && order(candidate, above) < 0; above = at > 0 ? best[at - 1] : undefined) {
      if (at < MAX_LISTED) best[at] = above;
      at--;
    }
    if (at < MAX_LISTED) best[at] = candidate;
  }
  return best;
}

/** The cost at which `leader` would fall behind `rival`. Infinite if even the whole penalty leaves it ahead. */
export function breakEvenMs(leader: Candidate, rival: Candidate, fullPenalty: number): number {
  if (leader.weight === rival.weight) return rival.costMs;
  const share = (leader.weight - rival.score) / fullPenalty;
  return share > 1 ? Infinity : share * HORIZON_MS;
}
