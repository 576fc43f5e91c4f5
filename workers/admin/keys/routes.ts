import { and, desc, eq, lt } from "drizzle-orm";
import { Hono } from "hono";
import { createKey, keyItem, keyQuery, newKey, patchKey, rotateKey } from "../../../schema/access.ts";
import { apiKeys } from "../../../schema/tables.ts";
import type { EdgeContext, EdgeEnv } from "../../env.ts";
import { openDatabase } from "../../storage/database.ts";
import { pageOf, pageSchema } from "../paging.ts";
import { adminRoute, EVERYONE } from "../route.ts";
import { changeKey, makeKey, revoke, rotate } from "./changes.ts";
import { findKey, keyItemOf, keysOf } from "./stored.ts";

const ALL = { path: "/admin/v1/keys", roles: EVERYONE };
const ONE = { path: "/admin/v1/keys/:id", roles: EVERYONE, reply: keyItem };

export const keyRoutes = new Hono<EdgeEnv>();

adminRoute(
  keyRoutes,
  { ...ALL, method: "GET", summary: "List keys", query: keyQuery, reply: pageSchema(keyItem) },
  async (c, { actor, query: { limit, cursor, team_id, user_id } }) => {
    const which = and(
      keysOf(actor),
      cursor ? lt(apiKeys.id, cursor) : undefined,
      team_id ? eq(apiKeys.teamId, team_id) : undefined,
      user_id ? eq(apiKeys.userId, user_id) : undefined,
    );
    const rows = await (await openDatabase(c.env))
      .select()
      .from(apiKeys)
      .where(which)
      .orderBy(desc(apiKeys.id))
      .limit(limit + 1);
    return pageOf(rows.map(keyItemOf), limit);
  },
);

adminRoute(
  keyRoutes,
  { ...ALL, method: "POST", summary: "Make a key", body: createKey, reply: newKey, status: 201 },
  (c, { actor, body }) => makeKey(c.env, actor, body),
);

adminRoute(keyRoutes, { ...ONE, method: "GET", summary: "Show a key" }, async (c, { actor }) =>
  keyItemOf(await findKey(await openDatabase(c.env), actor, idOf(c))),
);

adminRoute(keyRoutes, { ...ONE, method: "PATCH", summary: "Change a key", body: patchKey }, (c, { actor, body }) =>
  changeKey(c.env, actor, idOf(c), body),
);

adminRoute(keyRoutes, { ...ONE, method: "DELETE", summary: "Revoke a key" }, (c, { actor }) =>
  revoke(c.env, actor, idOf(c)),
);

adminRoute(
  keyRoutes,
  { ...ONE, method: "POST", path: `${ONE.path}/rotate`, summary: "Rotate a key", body: rotateKey, reply: newKey },
  (c, { actor, body }) => rotate(c.env, actor, idOf(c), body.overlap_s),
);

function idOf(c: EdgeContext): string {
  return c.req.param("id") ?? "";
}
