import { AUTO } from "../../schema/catalogue.ts";
import { accessOf } from "./access.ts";
import { type Candidate, gather, type Query } from "./candidates.ts";
import type { Choice, Route, RouteError, RouteRequest } from "./contract.ts";
import { recordDecision } from "./decision.ts";
import type { FleetIndex } from "./fleet-index.ts";
import { latentDemand } from "./latent.ts";
import { unknown } from "./listing.ts";
import { isWorthMoving, movesThoseAbove } from "./moving.ts";
import { breakEvenMs, byStanding, byWeight, MAX_LISTED, type Ranking, rank } from "./ranking.ts";
import { MODEL_REQUIRED, noCandidate, notAllowed, unknownPolicy, wrongType } from "./route-errors.ts";
import { autoTargets, modelNamed, namedTargets } from "./targets.ts";

/** A refusal costs a round trip and the rival's figure is stale too, so a coordinator may be this much worse. */
const OUTBID_RATIO = 1.25;
const OUTBID_MS = 250;

interface Survey {
  query: Query;
  name: string;
  groups: Candidate[][];
  ranking: Ranking;
}

/** Where to send a request. It changes none of its arguments. */
export function choose(index: FleetIndex, hints: Query["hints"], request: RouteRequest, nowMs: number): Route {
  const found = survey(index, hints, request, nowMs);
  if ("status" in found) {
    const { policyName = request.policy ?? "", privacy = request.privacy } =
      accessOf(index, request.allowedModels, request.privacy, request.policy) ?? {};
    const decision = { policy: policyName, privacy, candidates: [], omitted: 0, correction_changed: false };
    return { decision, latent: null, choices: [], error: found };
  }
  const { query, name, groups, ranking } = found;
  const [first] = ranking.best;
  if (!first) return lastResort(query, name, groups);

  const unaided = ranking.eligible.reduce((a, b) => (byWeight(b, a) < 0 ? b : a));
  const changed = unaided.weight > first.weight || unaided.waitMs > first.waitMs;
  return {
    decision: recordDecision(query, groups, ranking.best, changed),
    latent: latentDemand(query, ranking.eligible, first),
    choices: ranking.best.map((candidate, at) => choiceOf(candidate, refusalLimitMs(found, candidate, at))),
    error: null,
  };
}

/** Another deployment that may start a queued request much sooner. Only its coordinator knows the request's place. */
export function chooseAlternative(
  index: FleetIndex,
  hints: Query["hints"],
  request: RouteRequest,
  current: Choice,
  nowMs: number,
): Choice | null {
  if (current.provider.kind === "cloud") return null;
  const found = survey(index, hints, request, nowMs);
  if ("status" in found) return null;
  const { query, ranking } = found;
  const [best] = ranking.best;
  if (!best || best.deployment.key === current.key) return null;
  const held = ranking.eligible.find(({ deployment }) => deployment.key === current.key);
  if (!held) return choiceOf(best, null);
  if (best.place !== held.place) return null;

  if (best.relief) {
    const { overflow_after_s } = query.access.policy;
    // Stated so that the coordinator keeps a request that it will start within the policy's wait.
    return { ...choiceOf(best, null), expectedWaitMs: movesThoseAbove(overflow_after_s * 1000) };
  }
  if (!query.correction || !isWorthMoving(held.costMs, best.costMs)) return null;
  return { ...choiceOf(best, held.waitMs), expectedWaitMs: Math.round(best.waitMs + best.surchargeMs) };
}

function survey(index: FleetIndex, hints: Query["hints"], request: RouteRequest, nowMs: number): Survey | RouteError {
  const access = accessOf(index, request.allowedModels, request.privacy, request.policy);
  if (!access) return unknownPolicy(request.policy);
  const { default_models, ettft_correction } = index.catalogue.settings;
  const name = request.model ?? default_models[request.type];
  if (name === undefined) return MODEL_REQUIRED;

  const auto = name === AUTO && !modelNamed(index, name);
  const targets = auto ? autoTargets(index, access) : namedTargets(index, access, name);
  if (!auto) {
    if (!targets[0]) return unknown(index, access, name);
    if (!targets[0].allowed) return notAllowed(name);
    const served = targets.find(({ deployments }) => deployments.length > 0)?.deployments ?? [];
    if (served[0] && !served.some(({ type }) => type === request.type)) {
      return wrongType(name, served[0].type, request.type);
    }
  }
  const query = { request, access, auto, correction: ettft_correction, hints, nowMs };
  const groups = gather(query, targets);
  return { query, name, groups, ranking: rank(query, groups) };
}

/** The view may be stale, and if it is not, the coordinator's own refusal names the cause. */
function lastResort(query: Query, name: string, groups: Candidate[][]): Route {
  const all = groups.flat();
  const hosts = [
    ...all.filter(({ rejected }) => rejected === "unavailable"),
    ...all.filter(({ rejected }) => rejected === "offline"),
  ].slice(0, MAX_LISTED);
  const decision = recordDecision(query, groups, hosts, false);
  if (hosts.length === 0) return { decision, latent: null, choices: [], error: noCandidate(query, name, all) };
  return { decision, latent: null, choices: hosts.map((host) => choiceOf(host, null)), error: null };
}

function choiceOf({ deployment: { key, model, provider }, waitMs }: Candidate, refuseAboveMs: number | null): Choice {
  return { key, model, provider, expectedWaitMs: waitMs, refuseAboveMs };
}

/** A fallback sets no limit: it is for when the model cannot answer, not for when it is slow. */
function refusalLimitMs({ query, ranking }: Survey, candidate: Candidate, at: number): number | null {
  if (candidate.deployment.provider.kind === "cloud") return null;
  let limitMs = Infinity;
  const rival = ranking.best[at + 1];
  if (query.correction && rival && byStanding(candidate, rival) === 0) {
    const evenMs = Math.max(candidate.waitMs, breakEvenMs(candidate, rival, ranking.fullPenalty));
    limitMs = evenMs * OUTBID_RATIO + OUTBID_MS;
  }
  const overflowMs = query.access.policy.overflow_after_s * 1000;
  if (overflowMs < limitMs && candidate.waitMs <= overflowMs) {
    const backs = ({ standby, tight, place }: Candidate): boolean => standby && !tight && place === candidate.place;
    if (ranking.best.some(backs)) limitMs = overflowMs;
  }
  return limitMs === Infinity ? null : Math.round(limitMs);
}
