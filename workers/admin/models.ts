import { Hono } from "hono";
import { type ModelItem, namePageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { modelSettings } from "../../schema/catalogue.ts";
import type { EdgeBindings, EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { changeCatalogue, hostStatuses } from "./catalogue/change.ts";
import { cloudsOf, readSnapshot, type StoredCatalogue } from "./catalogue/snapshot.ts";
import { pageByName } from "./paging.ts";
import { nameInPath, readObject } from "./read-object.ts";

type Deployments = Map<string, ModelItem["deployments"]>;

export const catalogueModelRoutes = new Hono<EdgeEnv>();

catalogueModelRoutes.get("/", async (c) => {
  const query = validate(namePageQuery, c.req.query());
  const { catalogue } = await readSnapshot(c.env);
  const deployments = await deploymentsOf(c.env, catalogue);
  const names = [...catalogue.models.keys(), ...deployments.keys()];
  return c.json(pageByName(names, query, (name) => itemOf(name, catalogue, deployments)));
});

catalogueModelRoutes.get("/:name{.+}", async (c) => {
  const { catalogue } = await readSnapshot(c.env);
  const item = itemOf(nameInPath(c), catalogue, await deploymentsOf(c.env, catalogue));
  if (item.configured || item.deployments.length > 0) return Response.json(item);
  throw new ApiError(404, "model_not_found", "No model has that name. GET /admin/v1/models lists them.");
});

catalogueModelRoutes.put("/:name{.+}", async (c) => {
  const name = nameInPath(c);
  const settings = validate(modelSettings, await readObject(c.req.raw));
  const { catalogue } = await changeCatalogue(c.env, { edit: ({ models }) => models.set(name, settings) });
  return Response.json(itemOf(name, catalogue, await deploymentsOf(c.env, catalogue)));
});

catalogueModelRoutes.delete("/:name{.+}", async (c) => {
  const name = nameInPath(c);
  const { result: existed } = await changeCatalogue(c.env, { edit: ({ models }) => models.delete(name) });
  if (existed) return c.json({ name });
  const message = "No settings are stored for that model. One that a provider serves is removed at the provider.";
  throw new ApiError(404, "model_not_found", message);
});

function itemOf(name: string, { models }: StoredCatalogue, deployments: Deployments): ModelItem {
  const settings = models.get(name) ?? modelSettings.parse({});
  return { name, configured: models.has(name), ...settings, deployments: deployments.get(name) ?? [], would_fit: [] };
}

async function deploymentsOf(bindings: EdgeBindings, catalogue: StoredCatalogue): Promise<Deployments> {
  const byModel: Deployments = new Map();
  const add = (model: string, deployment: ModelItem["deployments"][number]): void => {
    if (!byModel.get(model)?.push(deployment)) byModel.set(model, [deployment]);
  };
  for (const { id, name, deployments } of await hostStatuses(bindings, catalogue)) {
    for (const { model, type, tier, expected_wait_ms } of deployments) {
      add(model, { provider: name, provider_id: id, kind: "host", type, tier, expected_wait_ms });
    }
  }
  for (const { id, name, settings } of cloudsOf(catalogue)) {
    for (const { name: model, type } of settings.models) {
      add(model, { provider: name, provider_id: id, kind: "cloud", type, tier: null, expected_wait_ms: null });
    }
  }
  return byModel;
}
