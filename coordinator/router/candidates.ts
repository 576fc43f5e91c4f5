import { type Access, forbids } from "./access.ts";
import type { Rejection, RouteRequest } from "./contract.ts";
import type { Deployment, Model } from "./fleet-index.ts";
import { draw } from "./hash.ts";
import type { Hints } from "./hints.ts";
import type { Target } from "./targets.ts";

/** The estimate of a prompt's tokens is taken to be at most this many times too high. */
const TOKEN_ESTIMATE_ERROR = 2;

/** One request, with all that deciding on it reads. */
export interface Query {
  request: RouteRequest;
  access: Access;
  auto: boolean;
  /** Whether expected waits count. */
  correction: boolean;
  hints: Pick<Hints, "estimate" | "holderOf" | "nextTurnWaitMs">;
  nowMs: number;
}

export interface Candidate {
  deployment: Deployment;
  model: Model;
  /** Its place in the chain of fallbacks. */
  place: number;
  rejected: Rejection | null;
  /** The request may not fit its context. */
  tight: boolean;
  /** A cloud that is held back, since a host would start in time. */
  standby: boolean;
  /** A cloud that is called on, since none would. */
  relief: boolean;
  /** Its lane holds the conversation's prefix. */
  holder: boolean;
  replica: boolean;
  load: number;
  waitMs: number;
  /** What starting one more lane would cost the fleet, as a wait. */
  surchargeMs: number;
  /** The wait, the surcharge, and any prefill that another lane would save. */
  costMs: number;
  weight: number;
  score: number;
  /** Settles ties. */
  draw: number;
}

/** Each target's deployments, with the hard filters applied and the waits brought up to date. */
export function gather(query: Query, targets: readonly Target[]): Candidate[][] {
  const { request, hints, nowMs } = query;
  // A first turn leans to where later turns will look for it.
  const subject = request.conversation?.id ?? Math.floor(request.chance * 2 ** 30);
  const groups = targets.map((target) => {
    const unfit = modelRejection(query, target);
    const group = target.deployments.map((deployment): Candidate => {
      const tight = overruns(request, deployment);
      const { waitMs, load, replica } = hints.estimate(deployment, nowMs);
      return {
        deployment,
        model: target.model,
        place: target.place,
        rejected: rejection(query, target, deployment, unfit ?? (tight && query.auto ? "context_length" : null)),
        tight,
        standby: false,
        relief: false,
        holder: false,
        replica,
        load,
        waitMs,
        surchargeMs: 0,
        costMs: waitMs,
        weight: 1,
        score: 0,
        draw: replica && query.correction ? draw(subject, deployment.draw) : deployment.draw,
      };
    });
    capReplicas(query, target.model, group);
    return group;
  });
  rejectHopeless(request, groups);
  return groups;
}

function modelRejection({ request, access, auto }: Query, { model }: Target): Rejection | null {
  const { capabilities, prices } = model.settings;
  // Whoever names a model may know more of it than the catalogue does.
  if ((capabilities || auto) && request.needs.some((need) => !capabilities?.includes(need))) return "capability";
  const maxPrice = access.policy.max_price ?? Infinity;
  return auto && prices && Math.max(prices.input, prices.output) > maxPrice ? "price" : null;
}

// Lasting causes come first: one that is rejected only as offline or unavailable may still be a last resort.
function rejection(query: Query, target: Target, deployment: Deployment, unfit: Rejection | null): Rejection | null {
  if (!target.allowed) return "not_allowed";
  if (deployment.type !== query.request.type) return "wrong_type";
  const lasting = forbids(query.access, deployment) ?? unfit;
  if (lasting) return lasting;
  if (query.request.failed?.has(deployment.key)) return "failed";
  const { obstacle, pause } = deployment;
  return obstacle ?? (pause && query.nowMs < pause.untilMs ? pause.rejection : null);
}

// Other types send many inputs at once, and the context bounds each alone.
function overruns(request: RouteRequest, { contextLength }: Deployment): boolean {
  return request.type === "chat" && tokensNeeded(request) > (contextLength ?? Infinity);
}

function capReplicas({ hints, nowMs }: Query, model: Model, group: readonly Candidate[]): void {
  const most = model.settings.max_replicas;
  if (most === undefined) return;
  let replicas = 0;
  for (const deployment of model.deployments) {
    if (deployment.provider.kind === "cloud" || deployment.obstacle) continue;
    if (hints.estimate(deployment, nowMs).replica) replicas++;
  }
  for (const { deployment, replica, rejected } of group) {
    // One that has just failed the request may well be gone.
    if (rejected === "failed" && replica && deployment.provider.kind === "host" && !deployment.obstacle) replicas--;
  }
  if (replicas < most) return;
  for (const candidate of group) if (!candidate.replica) candidate.rejected ??= "max_replicas";
}

/** Where nothing has room for the prompt, none is rejected: the engine counts exactly, and its error says so. */
function rejectHopeless(request: RouteRequest, groups: readonly Candidate[][]): void {
  if (!groups.some((group) => group.some(({ rejected, tight }) => !rejected && !tight))) return;
  for (const group of groups) {
    for (const candidate of group) {
      const room = (candidate.deployment.contextLength ?? Infinity) * TOKEN_ESTIMATE_ERROR;
      if (candidate.tight && request.promptTokens > room) candidate.rejected ??= "context_length";
    }
  }
}

export function tokensNeeded({ promptTokens, maxTokens, capMaxTokens }: RouteRequest): number {
  return promptTokens + (capMaxTokens ? 0 : (maxTokens ?? 0));
}
