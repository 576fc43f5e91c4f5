import { Hono } from "hono";
import { routingSettings } from "../../schema/catalogue.ts";
import type { EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { changeCatalogue } from "./catalogue/change.ts";
import { readSnapshot } from "./catalogue/snapshot.ts";
import { patched } from "./read-object.ts";
import { ADMINS, adminRoute, unchecked } from "./route.ts";

const ROUTE = { path: "/admin/v1/settings", roles: ADMINS, reply: routingSettings };

export const settingRoutes = new Hono<EdgeEnv>();

adminRoute(
  settingRoutes,
  { ...ROUTE, method: "GET", summary: "Show the routing settings" },
  async (c) => (await readSnapshot(c.env)).catalogue.settings,
);

adminRoute(
  settingRoutes,
  { ...ROUTE, method: "PATCH", summary: "Change the routing settings", body: unchecked(routingSettings) },
  async (c, { body }) => {
    const { catalogue } = await changeCatalogue(c.env, {
      edit(draft) {
        draft.settings = validate(routingSettings, patched(draft.settings, body));
      },
    });
    return catalogue.settings;
  },
);
