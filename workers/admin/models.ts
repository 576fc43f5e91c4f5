import { Hono } from "hono";
import { z } from "zod";
import { wouldFit } from "../../coordinator/index.ts";
import type { Actor } from "../../schema/access.ts";
import { type DeploymentStatus, type ModelItem, modelItem, namePageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { modelSettings } from "../../schema/catalogue.ts";
import type { EdgeBindings, EdgeEnv } from "../env.ts";
import { changeCatalogue, hostStatuses } from "./catalogue/change.ts";
import { cloudsOf, readSnapshot, type StoredCatalogue } from "./catalogue/snapshot.ts";
import { isTheirs } from "./fleet/own-hosts.ts";
import { pageByName, pageSchema } from "./paging.ts";
import { nameInPath } from "./read-object.ts";
import { ADMINS, adminRoute, EVERYONE } from "./route.ts";

const PATH = "/admin/v1/models/:name{.+}";

interface Listing {
  names: string[];
  itemOf(name: string): ModelItem;
}

export const catalogueModelRoutes = new Hono<EdgeEnv>();

adminRoute(
  catalogueModelRoutes,
  {
    method: "GET",
    path: "/admin/v1/models",
    summary: "List models",
    roles: EVERYONE,
    query: namePageQuery,
    reply: pageSchema(modelItem),
  },
  async (c, { actor, query }) => {
    const { names, itemOf } = await listing(c.env, actor, (await readSnapshot(c.env)).catalogue);
    return pageByName(names, query, itemOf);
  },
);

adminRoute(
  catalogueModelRoutes,
  { method: "GET", path: PATH, summary: "Show a model", roles: EVERYONE, reply: modelItem },
  async (c, { actor }) => {
    const item = (await listing(c.env, actor, (await readSnapshot(c.env)).catalogue)).itemOf(nameInPath(c));
    if (item.configured || item.deployments.length > 0) return item;
    throw new ApiError(404, "model_not_found", "No model has that name. GET /admin/v1/models lists them.");
  },
);

adminRoute(
  catalogueModelRoutes,
  {
    method: "PUT",
    path: PATH,
    summary: "Set a model's settings",
    roles: ADMINS,
    body: modelSettings,
    reply: modelItem,
  },
  async (c, { actor, body }) => {
    const name = nameInPath(c);
    const { catalogue } = await changeCatalogue(c.env, { edit: ({ models }) => models.set(name, body) });
    return (await listing(c.env, actor, catalogue)).itemOf(name);
  },
);

adminRoute(
  catalogueModelRoutes,
  {
    method: "DELETE",
    path: PATH,
    summary: "Remove a model's settings",
    roles: ADMINS,
    reply: z.object({ name: z.string() }),
  },
  async (c) => {
    const name = nameInPath(c);
    const { result: existed } = await changeCatalogue(c.env, { edit: ({ models }) => models.delete(name) });
    if (existed) return { name };
    const message = "No settings are stored for that model. One that a provider serves is removed at the provider.";
    throw new ApiError(404, "model_not_found", message);
  },
);

/** Anyone may see how long a model would take. Where it runs is shown only to those whose provider that is. */
async function listing(bindings: EdgeBindings, actor: Actor, catalogue: StoredCatalogue): Promise<Listing> {
  const hosts = await hostStatuses(bindings, catalogue);
  const isSeen = ({ id }: { id: string }): boolean => isTheirs(actor, catalogue.providers.get(id));
  const named = (provider: { id: string; name: string }) =>
    isSeen(provider) ? { provider: provider.name, provider_id: provider.id } : { provider: "", provider_id: "" };
  const places: { model: string; place: ModelItem["deployments"][number]; status?: DeploymentStatus }[] = [];
  for (const host of hosts) {
    for (const status of host.deployments) {
      const { model, type, tier, expected_wait_ms } = status;
      places.push({ model, status, place: { ...named(host), kind: "host", type, tier, expected_wait_ms } });
    }
  }
  for (const cloud of cloudsOf(catalogue)) {
    for (const { name: model, type } of cloud.settings.models) {
      places.push({ model, place: { ...named(cloud), kind: "cloud", type, tier: null, expected_wait_ms: null } });
    }
  }
  const byModel = Map.groupBy(places, ({ model }) => model);
  const theirs = hosts.filter(isSeen);
  return {
    names: [...catalogue.models.keys(), ...byModel.keys()],
    itemOf(name) {
      const found = byModel.get(name) ?? [];
      const known = found.flatMap(({ status }) => status ?? []);
      return {
        name,
        configured: catalogue.models.has(name),
        ...(catalogue.models.get(name) ?? modelSettings.parse({})),
        deployments: found.map(({ place }) => place),
        would_fit: wouldFit(known, theirs),
      };
    },
  };
}
