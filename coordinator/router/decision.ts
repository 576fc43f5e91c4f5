import type { CandidateRecord, Decision } from "../../schema/decision.ts";
import type { Candidate, Query } from "./candidates.ts";
import type { Note, Rejection } from "./contract.ts";
import { MAX_LISTED } from "./ranking.ts";

/** Rejections keep this many places in a full list, since they are what people come to look up. */
const KEPT_FOR_REJECTED = 4;
const OUTAGES: ReadonlySet<Rejection | null> = new Set(["offline", "unavailable", "rate_limited", "cooling_down"]);

/** `offered` is best first. */
export function recordDecision(
  query: Query,
  groups: readonly Candidate[][],
  offered: readonly Candidate[],
  correctionChanged: boolean,
): Decision {
  const lastResorts = offered[0]?.rejected ? offered : [];
  const rejected: Candidate[] = [];
  let total = 0;
  for (const group of groups) {
    total += group.length;
    for (const candidate of group) {
      if (!candidate.rejected || rejected.length >= MAX_LISTED || lastResorts.includes(candidate)) continue;
      // For `auto`, models of other types were never in the running.
      if (!query.auto || candidate.rejected !== "wrong_type") rejected.push(candidate);
    }
  }
  const head = offered.slice(0, MAX_LISTED - Math.min(rejected.length, KEPT_FOR_REJECTED));
  const listed = head.concat(rejected.slice(0, MAX_LISTED - head.length));
  return {
    policy: query.access.policyName,
    privacy: query.access.privacy,
    candidates: listed.map((candidate) => record(query, candidate, lastResorts.includes(candidate))),
    omitted: total - listed.length,
    correction_changed: correctionChanged,
  };
}

function record({ auto }: Query, candidate: Candidate, lastResort: boolean): CandidateRecord {
  const { deployment, rejected } = candidate;
  const tier = OUTAGES.has(rejected) ? "unavailable" : deployment.tier;
  const entry: CandidateRecord = {
    model: deployment.model,
    provider: deployment.provider.name,
    // `auto` weighs only the models that pass its filters.
    weight: rejected && auto ? 0 : rounded(candidate.weight),
    tier,
    expected_wait_ms: tier === "unavailable" ? null : candidate.waitMs,
    score: rejected ? null : rounded(candidate.score),
    rejected,
  };
  const notes: Note[] = [];
  if (candidate.place > 0) notes.push("fallback");
  if (candidate.holder) notes.push("affinity");
  if (candidate.surchargeMs > 0) notes.push("extra_replica");
  if (candidate.standby || candidate.relief) notes.push("overflow");
  if (!rejected && candidate.tight) notes.push("tight_context");
  if (lastResort) notes.push("last_resort");
  if (notes.length > 0) entry.notes = notes;
  return entry;
}

function rounded(value: number): number {
  return Math.round(value * 10_000) / 10_000;
}
