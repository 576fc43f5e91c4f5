import type { Tier } from "../../schema/admin.ts";
import {
  type Catalogue,
  type CatalogueProvider,
  type ModelSettings,
  modelSettings,
  type Privacy,
} from "../../schema/catalogue.ts";
import type { CloudView, DeploymentView, FleetView, HostView } from "../../schema/fleet-view.ts";
import type { ModelType } from "../../schema/names.ts";
import type { Choice, Rejection } from "./contract.ts";
import { draw, hashText } from "./hash.ts";

const NO_SETTINGS = modelSettings.parse({});

/** A model on a provider, as the view last showed it. */
export interface Deployment {
  key: string;
  model: string;
  provider: Choice["provider"];
  privacy: Privacy;
  type: ModelType;
  contextLength: number | null;
  /** What rules it out for every request. */
  obstacle: Rejection | null;
  connected: boolean;
  /** A cloud's back-off. */
  pause: { untilMs: number; rejection: Rejection } | null;
  tier: Tier;
  waitMs: number;
  awake: boolean;
  parallel: number;
  /** Requests running and queued. */
  load: number;
  serviceMs: number;
  /** Settles ties among a model's deployments, the same way everywhere. */
  draw: number;
}

export interface Model {
  name: string;
  settings: ModelSettings;
  /** None, for a model that has only fallbacks. */
  deployments: Deployment[];
}

/** The catalogue and the view, joined by model. */
export interface FleetIndex {
  catalogue: Catalogue;
  models: Map<string, Model>;
  aliases: Map<string, Model>;
}

type Host = Extract<CatalogueProvider, { kind: "host" }>;
type Cloud = Extract<CatalogueProvider, { kind: "cloud" }>;

/** A host that the catalogue does not hold is left out: it has been removed. */
export function indexFleet(catalogue: Catalogue, view: FleetView): FleetIndex {
  const models = new Map<string, Model>();
  const modelOf = (name: string): Model => {
    let model = models.get(name);
    if (!model) {
      model = { name, settings: catalogue.models.get(name) ?? NO_SETTINGS, deployments: [] };
      models.set(name, model);
    }
    return model;
  };
  const hosts = new Map(view.hosts.map((host) => [host.id, host]));
  const clouds = new Map(view.clouds.map((cloud) => [cloud.id, cloud]));
  for (const provider of catalogue.providers) {
    if (provider.kind === "cloud") addCloud(provider, clouds.get(provider.id), modelOf);
    else {
      const host = hosts.get(provider.id);
      if (host) addHost(provider, host, modelOf);
    }
  }

  const aliases = new Map<string, Model>();
  for (const [name, settings] of catalogue.models) {
    const model = settings.fallbacks.length > 0 ? modelOf(name) : models.get(name);
    if (model) for (const alias of settings.aliases) aliases.set(alias, model);
  }
  for (const alias of aliases.keys()) if (models.has(alias)) aliases.delete(alias);
  return { catalogue, models, aliases };
}

function addHost({ id, name, settings }: Host, host: HostView, modelOf: (name: string) => Model): void {
  const provider = { id, name, kind: "host" as const };
  const labels = { ...host.labels, ...settings.labels };
  const hash = hashText(id);
  for (const seen of host.deployments) {
    const model = modelOf(seen.model);
    let obstacle = outage(host, seen);
    if (settings.draining) obstacle = "draining";
    if (!selects(model.settings.selector, labels)) obstacle = "selector";
    model.deployments.push({
      key: `${id}/${model.name}`,
      model: model.name,
      provider,
      privacy: settings.privacy,
      type: seen.type,
      contextLength: shorter(seen.context_length, model.settings.context_length),
      obstacle,
      connected: host.online,
      pause: null,
      tier: host.online ? seen.tier : "unavailable",
      waitMs: seen.expected_wait_ms ?? 0,
      awake: seen.awake,
      parallel: Math.max(1, seen.parallel),
      load: seen.running + seen.queued,
      serviceMs: Math.max(1, seen.service_ms),
      draw: draw(hashText(model.name), hash),
    });
  }
}

function addCloud({ id, name, settings }: Cloud, seen: CloudView | undefined, modelOf: (name: string) => Model): void {
  const provider = { id, name, kind: "cloud" as const };
  const rejection: Rejection = seen?.cause === "rate_limited" ? "rate_limited" : "cooling_down";
  for (const offer of settings.models) {
    const model = modelOf(offer.name);
    model.deployments.push({
      key: `${id}/${model.name}`,
      model: model.name,
      provider,
      privacy: settings.privacy,
      type: offer.type,
      contextLength: model.settings.context_length ?? null,
      obstacle: settings.draining ? "draining" : null,
      connected: true,
      pause: seen ? { untilMs: seen.unavailable_until, rejection } : null,
      tier: "warm",
      waitMs: 0,
      awake: true,
      parallel: Infinity,
      load: 0,
      serviceMs: 1,
      draw: draw(hashText(model.name), hashText(id)),
    });
  }
}

function outage(host: HostView, seen: DeploymentView): Rejection | null {
  if (!host.online) return "offline";
  return seen.tier === "unavailable" ? "unavailable" : null;
}

function selects(selector: Record<string, string>, labels: Record<string, string>): boolean {
  for (const name in selector) if (labels[name] !== selector[name]) return false;
  return true;
}

function shorter(reported: number | null, set: number | undefined): number | null {
  return set === undefined ? reported : Math.min(set, reported ?? set);
}
