import { ApiError } from "../../schema/api-error.ts";
import { mayUse } from "../auth/callers.ts";
import type { EdgeContext } from "../env.ts";
import { type Candidate, cachedFleetView, freshFleetView } from "./fleet-view.ts";
import { listModels } from "./models.ts";
import { unknownModel } from "../../coordinator/router/unknown-model.ts";

const MAX_ATTEMPTS = 4;
const UNAVAILABLE_MS = 1e12;

/** The deployments to try for a chat model, soonest first. */
export async function findCandidates(c: EdgeContext, model: string): Promise<readonly Candidate[]> {
  const caller = c.get("caller");
  if (!mayUse(caller, model)) {
    throw new ApiError(403, "model_not_allowed", `This key may not use the model "${model}".`, { param: "model" });
  }
  let view = await cachedFleetView(c);
  // The host may have joined, or come back, a moment ago.
  if (!view.get(model)?.some(({ provider }) => provider.status === "online")) view = await freshFleetView(c.env);
  const all = view.get(model);
  if (!all)
    throw unknownModel(
      model,
      listModels(view, caller).map(({ id }) => id),
    );
  const candidates = all.filter(({ deployment }) => deployment.type === "chat");
  if (candidates.length > 0) return candidates.length === 1 ? candidates : rank(candidates);
  const message = `The model "${model}" is of type ${all[0]?.deployment.type}, and this route needs type chat.`;
  throw new ApiError(400, "wrong_model_type", message, { param: "model" });
}

// Less than a millisecond of chance spreads requests over equals.
function rank(candidates: Candidate[]): Candidate[] {
  return candidates
    .map((candidate) => ({ candidate, waitMs: waitOf(candidate) + Math.random() }))
    .sort((a, b) => a.waitMs - b.waitMs)
    .slice(0, MAX_ATTEMPTS)
    .map(({ candidate }) => candidate);
}

function waitOf({ provider, deployment }: Candidate): number {
  return deployment.expected_wait_ms ?? UNAVAILABLE_MS * (provider.status === "online" ? 1 : 2);
}
