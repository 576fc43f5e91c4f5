import { and, desc, eq, gte, lt } from "drizzle-orm";
import { Hono } from "hono";
import { auditItem, auditQuery } from "../../../schema/access.ts";
import { auditEntries } from "../../../schema/tables.ts";
import type { EdgeEnv } from "../../env.ts";
import { openDatabase } from "../../storage/database.ts";
import { idAt } from "../../storage/ids.ts";
import { isoTime, pageOf, pageSchema } from "../paging.ts";
import { ADMINS, adminRoute } from "../route.ts";

export const auditRoutes = new Hono<EdgeEnv>();

adminRoute(
  auditRoutes,
  {
    method: "GET",
    path: "/admin/v1/audit",
    summary: "List changes, newest first",
    roles: ADMINS,
    query: auditQuery,
    reply: pageSchema(auditItem),
  },
  async (c, { query: { limit, cursor, actor_id, action, target, since, until } }) => {
    const { id } = auditEntries;
    const filters = [
      cursor && lt(id, cursor),
      since && gte(id, idAt("audit", Date.parse(since))),
      until && lt(id, idAt("audit", Date.parse(until))),
      actor_id && eq(auditEntries.actorId, actor_id),
      action && eq(auditEntries.action, action),
      target && eq(auditEntries.target, target),
    ];
    const rows = await (await openDatabase(c.env))
      .select()
      .from(auditEntries)
      .where(and(...filters.map((filter) => filter || undefined)))
      .orderBy(desc(id))
      .limit(limit + 1);
    const items = rows.map(({ at, actorId, requestId, ...entry }) => ({
      ...entry,
      at: isoTime(at),
      actor_id: actorId,
      request_id: requestId,
    }));
    return pageOf(items, limit);
  },
);
