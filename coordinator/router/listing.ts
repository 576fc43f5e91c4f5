import { AUTO } from "../../schema/catalogue.ts";
import { type Access, allows, forbids } from "./access.ts";
import type { ListedModel, RouteError } from "./contract.ts";
import type { FleetIndex } from "./fleet-index.ts";
import { notAllowed, notFound } from "./route-errors.ts";
import { autoTargets, namedTargets, type Target } from "./targets.ts";

/** By name. A busy, draining or backed-off provider still counts, so that the list does not flicker. */
export function listModels(index: FleetIndex, access: Access): ListedModel[] {
  const names = [...index.models.keys(), ...index.aliases.keys()].sort();
  return names.flatMap((name) => describe(index, access, name) ?? []);
}

export function findModel(index: FleetIndex, access: Access, name: string): ListedModel | RouteError {
  const found = describe(index, access, name);
  if (found) return found;
  if (name === AUTO && autoTargets(index, access).some((target) => servedAs(access, target, name))) {
    const description = "Lets the key's policy choose a model for each request.";
    return { id: AUTO, aliasOf: null, type: "chat", contextLength: null, capabilities: null, description };
  }
  return namedTargets(index, access, name)[0]?.allowed ? unlisted(index, access, name) : unknown(index, access, name);
}

/** A key that is limited to some models learns nothing of which others exist. */
export function unknown(index: FleetIndex, access: Access, name: string): RouteError {
  return allows(access, name) ? unlisted(index, access, name) : notAllowed(name);
}

function unlisted(index: FleetIndex, access: Access, name: string): RouteError {
  const known = listModels(index, access).map(({ id }) => id);
  return notFound(name, known);
}

function describe(index: FleetIndex, access: Access, name: string): ListedModel | null {
  const targets = namedTargets(index, access, name);
  const [named] = targets;
  if (!named?.allowed) return null;
  const { settings } = named.model;
  for (const target of targets) {
    const served = servedAs(access, target, name);
    if (!served) continue;
    return {
      ...served,
      aliasOf: index.aliases.has(name) ? named.model.name : null,
      contextLength: target === named ? served.contextLength : (settings.context_length ?? served.contextLength),
      capabilities: settings.capabilities ?? served.capabilities,
      description: settings.description ?? null,
    };
  }
  return null;
}

function servedAs(access: Access, { model, deployments, allowed }: Target, id: string): ListedModel | null {
  const usable = deployments.filter((each) => each.connected && each.obstacle !== "selector" && !forbids(access, each));
  const [first] = usable;
  if (!allowed || !first) return null;
  // A long prompt is sent to the deployment that has room for it.
  const longest = usable.reduce((most, { contextLength }) => Math.max(most, contextLength ?? 0), 0);
  const capabilities = model.settings.capabilities ?? null;
  return { id, aliasOf: null, type: first.type, contextLength: longest || null, capabilities, description: null };
}
