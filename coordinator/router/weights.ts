import type { PolicySettings } from "../../schema/catalogue.ts";
import type { RouteRequest } from "./contract.ts";
import type { Model } from "./fleet-index.ts";

/** What a model earns that is rated 1 in all that the policy prefers. */
const PREFERENCE_POINTS = 10;
/** What a prompt earns that means just what the description does. */
const SIMILARITY_POINTS = 10;
const TAG_POINTS = 2;
/** So that a long list of tags cannot outweigh all else. */
const MAX_TAGS_COUNTED = 3;
const UNRATED = 0.5;
const WORD_CHARACTER = /[\p{L}\p{N}_]/u;

/** The classification weight of each of the models that `auto` may choose. */
export function weigh(models: readonly Model[], policy: PolicySettings, request: RouteRequest): number[] {
  const dearest = models.reduce((most, model) => Math.max(most, priceOf(model)), 0);
  const prompt = request.prompt?.toLowerCase() ?? "";
  return models.map((model) => {
    const tags = model.settings.tags.filter((tag) => hasWord(prompt, tag.toLowerCase())).length;
    return (
      PREFERENCE_POINTS * preference(model, policy, dearest) +
      TAG_POINTS * Math.min(tags, MAX_TAGS_COUNTED) +
      SIMILARITY_POINTS * Math.max(0, request.similarities?.get(model.name) || 0)
    );
  });
}

/** The model's ratings, averaged by how much the policy cares for each. */
function preference(model: Model, policy: PolicySettings, dearest: number): number {
  const { latency = 0, quality = 0, accuracy = 0, cost = 0 } = policy.weights;
  const total = latency + quality + accuracy + cost;
  if (total === 0) return 0;
  const { ratings } = model.settings;
  const sum =
    latency * (ratings.latency ?? UNRATED) +
    quality * (ratings.quality ?? UNRATED) +
    accuracy * (ratings.accuracy ?? UNRATED) +
    cost * cheapness(model, dearest);
  return sum / total;
}

function cheapness(model: Model, dearest: number): number {
  if (model.settings.prices) return dearest === 0 ? 1 : 1 - priceOf(model) / dearest;
  // With no price set, a host is free, while a cloud surely charges something.
  return model.deployments.some(({ provider }) => provider.kind === "host") ? 1 : UNRATED;
}

function priceOf({ settings: { prices } }: Model): number {
  return prices ? prices.input + prices.output : 0;
}

function hasWord(text: string, word: string): boolean {
  for (let at = text.indexOf(word); at >= 0; at = text.indexOf(word, at + 1)) {
    if (!WORD_CHARACTER.test(text.charAt(at - 1)) && !WORD_CHARACTER.test(text.charAt(at + word.length))) return true;
  }
  return false;
}
