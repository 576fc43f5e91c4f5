import type { Catalogue } from "../../schema/catalogue.ts";
import type { FleetView } from "../../schema/fleet-view.ts";
import type { Directive } from "./contract.ts";
import { type Deployment, indexFleet, type Model } from "./fleet-index.ts";

type Directives = Map<string, Directive>;

/**
 * What to ask of each host that is in both the catalogue and the view, by its id. Given its own result as `previous`
 * and the same fleet, it returns the same again.
 */
export function planDirectives(
  catalogue: Catalogue,
  view: FleetView,
  previous: ReadonlyMap<string, Directive>,
): Map<string, Directive> {
  const seen = new Set(view.hosts.map(({ id }) => id));
  const directives: Directives = new Map();
  for (const { id, kind, settings } of catalogue.providers) {
    if (kind !== "host" || !seen.has(id)) continue;
    directives.set(id, { draining: settings.draining, keepWarm: [], barred: [], apart: [] });
  }
  const index = indexFleet(catalogue, view);
  const models = [...catalogue.models.keys()].sort().flatMap((name) => index.models.get(name) ?? []);
  for (const model of models) {
    for (const name of model.settings.not_with) keepApart(model, index.models.get(name), directives);
  }

  const wasKept = ({ provider, model }: Deployment): boolean =>
    previous.get(provider.id)?.keepWarm.includes(model) ?? false;
  // Replicas that stand are confirmed before any is added, so that a newcomer never displaces one.
  for (const model of models) {
    const standing = usable(model).filter((deployment) => wasKept(deployment) && !isCrowdedOut(deployment));
    keepWarm(model, standing, directives, wasKept);
  }
  // The model with the fewest hosts to choose from goes first.
  for (const model of models.toSorted((a, b) => usable(a).length - usable(b).length)) {
    keepWarm(model, usable(model), directives, wasKept);
  }
  for (const model of models) bar(model, directives, previous);
  for (const directive of directives.values()) directive.keepWarm.sort();
  return directives;
}

function onHosts(model: Model): Deployment[] {
  return model.deployments.filter(({ provider }) => provider.kind === "host");
}

function usable(model: Model): Deployment[] {
  return onHosts(model).filter(({ obstacle }) => obstacle === null);
}

/** Keeping a model warm drains nobody, so on a host that stays busy with others it might never load. */
function isCrowdedOut({ awake, tier }: Deployment): boolean {
  return !awake && tier.endsWith("_reclaim");
}

function keepApart(model: Model, other: Model | undefined, directives: Directives): void {
  if (!other || other === model) return;
  const pair: [string, string] = model.name < other.name ? [model.name, other.name] : [other.name, model.name];
  const shared = new Set(other.deployments.map(({ provider }) => provider.id));
  for (const { provider } of model.deployments) {
    const apart = shared.has(provider.id) ? directives.get(provider.id)?.apart : undefined;
    if (apart && !apart.some(([a, b]) => a === pair[0] && b === pair[1])) apart.push(pair);
  }
}

/** Adds the best of `offers` until the model has its minimum. */
function keepWarm(
  model: Model,
  offers: readonly Deployment[],
  directives: Directives,
  wasKept: (offer: Deployment) => boolean,
): void {
  const { min_replicas, max_replicas = Infinity } = model.settings;
  const kept = ({ provider }: Deployment): string[] => directives.get(provider.id)?.keepWarm ?? [];
  const standing = onHosts(model).filter((deployment) => kept(deployment).includes(model.name));
  const missing = Math.min(min_replicas, max_replicas) - standing.length;
  if (missing <= 0) return;

  const clashes = (offer: Deployment): boolean =>
    (directives.get(offer.provider.id)?.apart ?? []).some(
      (pair) => pair.includes(model.name) && pair.some((name) => kept(offer).includes(name)),
    );
  const chosen = offers
    .filter((offer) => !kept(offer).includes(model.name) && !clashes(offer))
    .sort(
      (a, b) =>
        Number(b.awake) - Number(a.awake) ||
        Number(isCrowdedOut(a)) - Number(isCrowdedOut(b)) ||
        Number(wasKept(b)) - Number(wasKept(a)) ||
        // The view does not show what this plan has just added to a host, and they may not all fit.
        kept(a).length - kept(b).length ||
        a.waitMs - b.waitMs ||
        b.draw - a.draw,
    );
  for (const offer of chosen.slice(0, missing)) kept(offer).push(model.name);
}

/** Bars the hosts that the selector rules out and, once the model has all the replicas that it may, the rest. */
function bar(model: Model, directives: Directives, previous: ReadonlyMap<string, Directive>): void {
  const { name, settings } = model;
  const kept = ({ provider }: Deployment): number => Number(directives.get(provider.id)?.keepWarm.includes(name));
  const wasBarred = ({ provider }: Deployment): number => Number(previous.get(provider.id)?.barred.includes(name) ?? 0);
  const most = settings.max_replicas ?? Infinity;
  const replicas = usable(model)
    .filter((deployment) => deployment.awake || kept(deployment))
    .sort(
      (a, b) =>
        kept(b) - kept(a) ||
        wasBarred(a) - wasBarred(b) ||
        Number(b.tier === "warm") - Number(a.tier === "warm") ||
        b.load - a.load ||
        b.draw - a.draw,
    );
  const permitted = replicas.length >= most ? new Set(replicas.slice(0, most)) : null;
  for (const deployment of onHosts(model)) {
    if (deployment.obstacle === "selector" || (permitted && !permitted.has(deployment))) {
      directives.get(deployment.provider.id)?.barred.push(name);
    }
  }
}
