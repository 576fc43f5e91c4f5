import { Hono } from "hono";
import { callTeam, changeRetention, readRetention } from "../../coordinator/index.ts";
import { DEFAULT_TEAM } from "../../schema/access.ts";
import { retention } from "../../schema/usage.ts";
import { ADMINS, adminRoute } from "../admin/route.ts";
import type { EdgeEnv } from "../env.ts";
import { openDatabase } from "../storage/database.ts";

export const retentionRoutes = new Hono<EdgeEnv>();

const SHARED = { path: "/admin/v1/retention", roles: ADMINS, reply: retention };

adminRoute(retentionRoutes, { ...SHARED, method: "GET", summary: "Show how long records are kept" }, async (c) => {
  await openDatabase(c.env);
  return readRetention(c.env.DB);
});

adminRoute(
  retentionRoutes,
  { ...SHARED, method: "PUT", summary: "Change how long records are kept", body: retention.partial() },
  async (c, { body }) => {
    await openDatabase(c.env);
    const changed = await changeRetention(c.env.DB, body);
    // If this fails, the hourly sweep applies the change.
    await callTeam(c.env, DEFAULT_TEAM, (team) => team.sweepWithin(0)).catch(() => {});
    return changed;
  },
);
