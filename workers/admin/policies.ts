import { Hono } from "hono";
import { namePageQuery, type PolicyItem, policyItem } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { DEFAULT_POLICY, policySettings } from "../../schema/catalogue.ts";
import type { EdgeEnv } from "../env.ts";
import { changeCatalogue } from "./catalogue/change.ts";
import { readSnapshot, type StoredCatalogue } from "./catalogue/snapshot.ts";
import { pageByName, pageSchema } from "./paging.ts";
import { nameInPath } from "./read-object.ts";
import { ADMINS, adminRoute } from "./route.ts";

const ALL = { path: "/admin/v1/policies", roles: ADMINS };
const ONE = { path: "/admin/v1/policies/:name{.+}", roles: ADMINS };

export const policyRoutes = new Hono<EdgeEnv>();

adminRoute(
  policyRoutes,
  { ...ALL, method: "GET", summary: "List policies", query: namePageQuery, reply: pageSchema(policyItem) },
  async (c, { query }) => {
    const { catalogue } = await readSnapshot(c.env);
    return pageByName(catalogue.policies.keys(), query, (name) => itemOf(name, catalogue));
  },
);

adminRoute(policyRoutes, { ...ONE, method: "GET", summary: "Show a policy", reply: policyItem }, async (c) =>
  itemOf(nameInPath(c), (await readSnapshot(c.env)).catalogue),
);

adminRoute(
  policyRoutes,
  { ...ONE, method: "PUT", summary: "Set a policy", body: policySettings, reply: policyItem },
  async (c, { body }) => {
    const name = nameInPath(c);
    const { catalogue } = await changeCatalogue(c.env, { edit: ({ policies }) => policies.set(name, body) });
    return itemOf(name, catalogue);
  },
);

adminRoute(
  policyRoutes,
  { ...ONE, method: "DELETE", summary: "Remove a policy", reply: policyItem.pick({ name: true }) },
  async (c) => {
    const name = nameInPath(c);
    await changeCatalogue(c.env, {
      edit({ policies }) {
        if (name === DEFAULT_POLICY) policies.set(name, policySettings.parse({}));
        else if (!policies.delete(name)) throw noSuchPolicy();
      },
    });
    return { name };
  },
);

function itemOf(name: string, { policies }: StoredCatalogue): PolicyItem {
  const settings = policies.get(name);
  if (!settings) throw noSuchPolicy();
  return { name, ...settings };
}

function noSuchPolicy(): ApiError {
  return new ApiError(404, "policy_not_found", "No policy has that name. GET /admin/v1/policies lists them.");
}
