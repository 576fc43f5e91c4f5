import { type Access, allows } from "./access.ts";
import type { Deployment, FleetIndex, Model } from "./fleet-index.ts";

/** Fallbacks past this many models are not followed. */
const MAX_CHAIN_MODELS = 32;

/** A model that a request may end up on. */
export interface Target {
  model: Model;
  deployments: readonly Deployment[];
  /** Whether the key may use it. */
  allowed: boolean;
  /** Its place in the chain of fallbacks. Only targets at the same place compete. */
  place: number;
}

export function modelNamed(index: FleetIndex, name: string): Model | undefined {
  return index.models.get(name) ?? index.aliases.get(name);
}

/** The model that a name stands for and then its fallbacks, or nothing if the name is unknown. */
export function namedTargets(index: FleetIndex, access: Access, name: string): Target[] {
  if (!modelNamed(index, name)) return pinnedTargets(index, access, name);
  const chain: Target[] = [];
  const follow = (next: string): void => {
    const model = modelNamed(index, next);
    if (!model || chain.length >= MAX_CHAIN_MODELS || chain.some((target) => target.model === model)) return;
    const allowed = allows(access, model.name) || allows(access, next);
    chain.push({ model, deployments: model.deployments, allowed, place: chain.length });
    for (const fallback of model.settings.fallbacks) follow(fallback);
  };
  follow(name);
  return chain;
}

// Both a provider's name and a model's may hold colons, so the name cannot simply be split.
function pinnedTargets(index: FleetIndex, access: Access, name: string): Target[] {
  const { providers } = index.catalogue;
  for (const provider of providers) {
    if (name[provider.name.length] !== ":" || !name.startsWith(provider.name)) continue;
    const rest = name.slice(provider.name.length + 1);
    const model = modelNamed(index, rest);
    const deployments = model?.deployments.filter((deployment) => deployment.provider.id === provider.id) ?? [];
    if (!model || deployments.length === 0) continue;
    const allowed = allows(access, model.name) || allows(access, rest) || allows(access, name);
    return [{ model, deployments, allowed, place: 0 }];
  }
  return [];
}

/** What `auto` chooses among, in the policy's order. They back each other up, so fallbacks play no part. */
export function autoTargets(index: FleetIndex, access: Access): Target[] {
  const listed = access.policy.models?.map((name) => modelNamed(index, name));
  const targets: Target[] = [];
  for (const model of listed ? new Set(listed) : index.models.values()) {
    if (model) targets.push({ model, deployments: model.deployments, allowed: allows(access, model.name), place: 0 });
  }
  return targets;
}
