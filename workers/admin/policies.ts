import { Hono } from "hono";
import { namePageQuery, type PolicyItem } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { DEFAULT_POLICY, policySettings } from "../../schema/catalogue.ts";
import type { EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { changeCatalogue } from "./catalogue/change.ts";
import { readSnapshot, type StoredCatalogue } from "./catalogue/snapshot.ts";
import { pageByName } from "./paging.ts";
import { nameInPath, readObject } from "./read-object.ts";

export const policyRoutes = new Hono<EdgeEnv>();

policyRoutes.get("/", async (c) => {
  const query = validate(namePageQuery, c.req.query());
  const { catalogue } = await readSnapshot(c.env);
  return c.json(pageByName(catalogue.policies.keys(), query, (name) => itemOf(name, catalogue)));
});

policyRoutes.get("/:name{.+}", async (c) => c.json(itemOf(nameInPath(c), (await readSnapshot(c.env)).catalogue)));

policyRoutes.put("/:name{.+}", async (c) => {
  const name = nameInPath(c);
  const settings = validate(policySettings, await readObject(c.req.raw));
  const { catalogue } = await changeCatalogue(c.env, { edit: ({ policies }) => policies.set(name, settings) });
  return c.json(itemOf(name, catalogue));
});

policyRoutes.delete("/:name{.+}", async (c) => {
  const name = nameInPath(c);
  await changeCatalogue(c.env, {
    edit({ policies }) {
      if (name === DEFAULT_POLICY) policies.set(name, policySettings.parse({}));
      else if (!policies.delete(name)) throw noSuchPolicy();
    },
  });
  return c.json({ name });
});

function itemOf(name: string, { policies }: StoredCatalogue): PolicyItem {
  const settings = policies.get(name);
  if (!settings) throw noSuchPolicy();
  return { name, ...settings };
}

function noSuchPolicy(): ApiError {
  return new ApiError(404, "policy_not_found", "No policy has that name. GET /admin/v1/policies lists them.");
}
