import type { z } from "zod";
import {
  type Catalogue,
  type CatalogueProvider,
  cloudSettings,
  hostSettings,
  modelSettings,
  policySettings,
  routingSettings,
} from "../../schema/catalogue.ts";
import type { CloudView, DeploymentView, FleetView } from "../../schema/fleet-view.ts";
import type { Route, RouteRequest } from "./contract.ts";
import { Router } from "./router.ts";

// Short ways to describe a fleet, for the router's tests and its benchmark. A provider's id is its name.

export interface TestHost {
  deployments: DeploymentView[];
  online?: boolean;
  labels?: Record<string, string>;
  settings?: z.input<typeof hostSettings>;
}

export interface TestCloud {
  models: string[];
  settings?: Partial<z.input<typeof cloudSettings>>;
  view?: Omit<CloudView, "id">;
}

export interface TestFleet {
  hosts?: Record<string, DeploymentView[] | TestHost>;
  clouds?: Record<string, TestCloud>;
  models?: Record<string, z.input<typeof modelSettings>>;
  policies?: Record<string, z.input<typeof policySettings>>;
  settings?: z.input<typeof routingSettings>;
}

export function warm(model: string, rest: Partial<DeploymentView> = {}): DeploymentView {
  const idle = { awake: true, parallel: 4, running: 0, queued: 0, service_ms: 4000 };
  return { model, type: "chat", context_length: null, tier: "warm", expected_wait_ms: 0, ...idle, ...rest };
}

/** Full, with a queue that makes a newcomer wait `seconds`. */
export function busy(model: string, seconds: number): DeploymentView {
  return warm(model, { running: 4, queued: seconds - 1, expected_wait_ms: seconds * 1000 });
}

export function asleep(model: string, rest: Partial<DeploymentView> = {}): DeploymentView {
  return warm(model, { tier: "sleeping", expected_wait_ms: 2500, awake: false, ...rest });
}

export function cold(model: string, rest: Partial<DeploymentView> = {}): DeploymentView {
  return asleep(model, { tier: "cold", expected_wait_ms: 45_000, ...rest });
}

export function unavailable(model: string): DeploymentView {
  return asleep(model, { tier: "unavailable", expected_wait_ms: null });
}

export function build(fleet: TestFleet): [Catalogue, FleetView] {
  const providers: CatalogueProvider[] = [];
  const view: FleetView = { hosts: [], clouds: [] };
  for (const [id, given] of Object.entries(fleet.hosts ?? {})) {
    const host: TestHost = Array.isArray(given) ? { deployments: given } : given;
    providers.push({ id, name: id, kind: "host", settings: hostSettings.parse(host.settings ?? {}) });
    view.hosts.push({ id, online: host.online ?? true, labels: host.labels ?? {}, deployments: host.deployments });
  }
  for (const [id, cloud] of Object.entries(fleet.clouds ?? {})) {
    const models = cloud.models.map((name) => ({ name }));
    const settings = cloudSettings.parse({ base_url: "https://cloud.example/v1", models, ...cloud.settings });
    providers.push({ id, name: id, kind: "cloud", settings });
    if (cloud.view) view.clouds.push({ id, ...cloud.view });
  }
  const catalogue: Catalogue = {
    providers,
    models: new Map(Object.entries(fleet.models ?? {}).map(([name, each]) => [name, modelSettings.parse(each)])),
    policies: new Map(Object.entries(fleet.policies ?? {}).map(([name, each]) => [name, policySettings.parse(each)])),
    settings: routingSettings.parse(fleet.settings ?? {}),
  };
  return [catalogue, view];
}

export function routerFor(fleet: TestFleet): Router {
  const router = new Router();
  router.update(...build(fleet), 0);
  return router;
}

export function ask(model: string | null, rest: Partial<RouteRequest> = {}): RouteRequest {
  const key = { allowedModels: null, privacy: "any", policy: null } as const;
  const size = { promptTokens: 100, maxTokens: null };
  return { model, type: "chat", needs: [], ...size, ...key, conversation: null, chance: 0.5, ...rest };
}

export function routeIn(fleet: TestFleet, model: string | null, rest: Partial<RouteRequest> = {}): Route {
  return routerFor(fleet).route(ask(model, rest), 0);
}

/** As `provider/model`, best first. */
export function keysOf({ choices }: Route): string[] {
  return choices.map(({ key }) => key);
}
