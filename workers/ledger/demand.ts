import type { Claim, RouteRequest } from "../../coordinator/index.ts";
import { costOf, type Prices } from "../../schema/prices.ts";
import type { Routing } from "../inference/fleet-view.ts";
import type { Payload } from "../inference/offer.ts";
import { CHARS_PER_TOKEN } from "../inference/prompt-traits.ts";

/** Set aside for the answer to a request that gives no `max_tokens`. */
const ASSUMED_OUTPUT_TOKENS = 1024;

/** What a request brings, as far as the edge can tell. */
export interface Demand {
  promptTokens: number;
  choices?: number;
  images?: number;
  audioMs?: number;
}

/** For a request whose route has not said what it demands. */
export function demandOf({ type, needs, promptTokens }: RouteRequest, { body, choices }: Payload): Demand {
  // Routing's count leaves out tools, and is not taken for embeddings. A body's size says nothing of media.
  const bySize = type !== "chat" || (needs.includes("tools") && !needs.includes("vision") && !needs.includes("audio"));
  return { promptTokens: Math.max(1, bySize ? Math.ceil(body.length / CHARS_PER_TOKEN) : promptTokens), choices };
}

/**
 * A request with `max_tokens` needs room for all of them. One without needs room for its prompt and one token, or a
 * small limit would admit nothing, and then reserves enough to keep others from counting on the same room.
 */
export function amountsOf(request: RouteRequest, demand: Demand, prices: Prices[]): Pick<Claim, "needs" | "reserves"> {
  const amount = (output: number): Claim["needs"] => {
    const { promptTokens: prompt_tokens, choices = 1, images = 0, audioMs: audio_ms = 0 } = demand;
    const completion_tokens = request.type === "chat" ? choices * (request.maxTokens ?? output) : 0;
    const use = { prompt_tokens, cached_tokens: 0, completion_tokens, images, audio_ms };
    return { tokens: prompt_tokens + completion_tokens, cost: Math.max(0, ...prices.map((each) => costOf(use, each))) };
  };
  return { needs: amount(1), reserves: amount(ASSUMED_OUTPUT_TOKENS) };
}

/** Of every model that may come to answer: an alias's, a fallback's, or any that `auto` allows. */
export function possiblePrices(request: RouteRequest, { router, catalogue }: Routing): Prices[] {
  const { choices, decision } = router.route(request, Date.now());
  const ready = choices.map(({ model }) => model);
  // With nowhere to go now, it may yet be served on a fresher view.
  const models = ready.length > 0 ? ready : [request.model ?? "", ...decision.candidates.map(({ model }) => model)];
  return [...new Set(models)].flatMap((model) => catalogue.models.get(model)?.prices ?? []);
}
