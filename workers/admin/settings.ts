import { Hono } from "hono";
import { routingSettings } from "../../schema/catalogue.ts";
import type { EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { changeCatalogue } from "./catalogue/change.ts";
import { readSnapshot } from "./catalogue/snapshot.ts";
import { patched, readObject } from "./read-object.ts";

export const settingRoutes = new Hono<EdgeEnv>();

settingRoutes.get("/", async (c) => c.json((await readSnapshot(c.env)).catalogue.settings));

settingRoutes.patch("/", async (c) => {
  const patch = await readObject(c.req.raw);
  const { catalogue } = await changeCatalogue(c.env, {
    edit(draft) {
      draft.settings = validate(routingSettings, patched(draft.settings, patch));
    },
  });
  return c.json(catalogue.settings);
});
