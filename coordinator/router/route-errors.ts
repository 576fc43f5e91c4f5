import type { ModelType } from "../../schema/names.ts";
import { type Candidate, type Query, tokensNeeded } from "./candidates.ts";
import type { Rejection, RouteError } from "./contract.ts";
import { unknownModel } from "./unknown-model.ts";

const RETRY_MS = 5000;

function routeError(status: number, code: string, message: string, retryAfterMs: number | null = null): RouteError {
  return { status, code, message, retryAfterMs };
}

export const MODEL_REQUIRED = routeError(400, "missing_required_parameter", 'The field "model" is required.');

export function notFound(name: string, known: readonly string[]): RouteError {
  const { status, code, message } = unknownModel(name, known);
  return routeError(status, code, message);
}

export function notAllowed(name: string): RouteError {
  return routeError(403, "model_not_allowed", `This key may not use the model "${name}".`);
}

export function unknownPolicy(name: string | null): RouteError {
  const message = `The policy "${name}" does not exist. Ask an admin to create it, or to give this key another.`;
  return routeError(400, "policy_not_found", message);
}

export function wrongType(name: string, actual: ModelType, wanted: ModelType): RouteError {
  const message = `The model "${name}" is of type ${actual}, and this route needs one of type ${wanted}.`;
  return routeError(400, "wrong_model_type", message);
}

/** Names the obstacle that is nearest to being overcome: one that passes by itself, before one that never will. */
export function noCandidate(query: Query, name: string, candidates: readonly Candidate[]): RouteError {
  const has = (...codes: Rejection[]): boolean =>
    candidates.some(({ rejected }) => rejected && codes.includes(rejected));
  const { request, access, auto } = query;
  const subject = auto ? `every ${request.type} model that "auto" may choose` : `the model "${name}"`;
  const unavailable = (why: string, retryAfterMs: number | null): RouteError =>
    routeError(503, "model_unavailable", `No provider can serve "${name}" now: ${why}`, retryAfterMs);

  if (has("rate_limited", "cooling_down")) {
    const retryAfterMs = pauseLeftMs(candidates, query.nowMs);
    if (!has("rate_limited")) return unavailable("its provider keeps failing. Try again shortly.", retryAfterMs);
    const message = `The provider of "${name}" is limiting its rate. Try again shortly.`;
    return routeError(429, "provider_rate_limited", message, retryAfterMs);
  }
  if (has("failed")) return unavailable("each one that was tried failed. Try again shortly.", RETRY_MS);
  if (has("draining")) return unavailable("its provider is being drained. Try again later.", RETRY_MS);
  if (has("max_replicas")) return unavailable("it already runs on as many other hosts as it may.", RETRY_MS);
  if (has("selector")) return unavailable("no host that offers it has the labels that its selector asks for.", null);
  if (has("context_length")) {
    const tokens = tokensNeeded(request);
    const message = `The request needs about ${tokens} tokens, which exceeds the context of ${subject}. Shorten it.`;
    return routeError(400, "context_length_exceeded", message);
  }
  if (has("price")) {
    const message = `The policy "${access.policyName}" has a max_price below that of every model that could answer.`;
    return routeError(400, "no_eligible_model", message);
  }
  if (has("capability")) {
    const lacking = auto ? 'No model that "auto" may choose is' : `The model "${name}" is not`;
    const message = `${lacking} listed as supporting all that the request uses: ${request.needs.join(", ")}.`;
    return routeError(400, "unsupported_capability", message);
  }
  if (has("privacy")) {
    const message = `The privacy level "${access.privacy}" rules out each provider of ${subject}. Use another model.`;
    return routeError(403, "privacy_not_met", message);
  }
  if (has("cloud_never")) {
    const message = `The policy "${access.policyName}" uses no cloud, and only clouds serve ${subject}.`;
    return routeError(403, "cloud_not_allowed", message);
  }
  if (has("not_allowed")) {
    return routeError(403, "model_not_allowed", `This key may not use any of the models behind "${name}".`);
  }
  if (auto) return routeError(404, "no_eligible_model", `There is no ${request.type} model for "auto" to choose.`);
  return unavailable("none of its fallbacks is being served.", null);
}

function pauseLeftMs(candidates: readonly Candidate[], nowMs: number): number {
  let soonestMs = Infinity;
  for (const { rejected, deployment } of candidates) {
    if (rejected !== "rate_limited" && rejected !== "cooling_down") continue;
    soonestMs = Math.min(soonestMs, deployment.pause?.untilMs ?? Infinity);
  }
  return soonestMs - nowMs;
}
