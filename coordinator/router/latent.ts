import type { Candidate, Query } from "./candidates.ts";
import type { Route } from "./contract.ts";

/** The deployment that lost to `first` only because it is not loaded, if there is one. */
export function latentDemand(query: Query, eligible: readonly Candidate[], first: Candidate): Route["latent"] {
  const loser = preferredOver(query, eligible, first) ?? withRoom(query, eligible, first);
  return loser ? { model: loser.deployment.model, provider: loser.deployment.provider } : null;
}

/** A better model, or a host in place of an overflow cloud; unless some host already has that model coming. */
function preferredOver(query: Query, eligible: readonly Candidate[], first: Candidate): Candidate | undefined {
  if (!first.relief && !query.auto) return undefined;
  const preferred = bestHost(eligible, first, ({ weight }) => first.relief || weight > first.weight);
  return preferred?.replica ? undefined : preferred;
}

/**
 * A host with free memory, when the request is about to push another model out. Each swap may well be quicker than a
 * load there, above all one that was never measured, so that without this the host would stay empty for good.
 */
function withRoom({ correction }: Query, eligible: readonly Candidate[], first: Candidate): Candidate | undefined {
  if (!correction || first.replica || !first.deployment.tier.endsWith("_reclaim")) return undefined;
  return bestHost(
    eligible,
    first,
    ({ model, replica, deployment }) => model === first.model && !replica && deployment.tier === "cold",
  );
}

function bestHost(
  eligible: readonly Candidate[],
  first: Candidate,
  counts: (candidate: Candidate) => boolean,
): Candidate | undefined {
  let best: Candidate | undefined;
  for (const candidate of eligible) {
    if (candidate.deployment.provider.kind === "cloud" || candidate.place !== first.place || candidate.tight) continue;
    if (counts(candidate) && (!best || byPreference(candidate, best) < 0)) best = candidate;
  }
  return best;
}

function byPreference(a: Candidate, b: Candidate): number {
  return b.weight - a.weight || Number(b.replica) - Number(a.replica) || a.costMs - b.costMs || b.draw - a.draw;
}
