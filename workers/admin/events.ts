import { and, desc, eq, lt } from "drizzle-orm";
import { Hono } from "hono";
import { eventItem } from "../../coordinator/index.ts";
import { eventQuery } from "../../schema/admin.ts";
import { events } from "../../schema/tables.ts";
import type { EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { openDatabase } from "../storage/database.ts";
import { pageOf } from "./paging.ts";
import { findProvider } from "./providers.ts";

export const eventRoutes = new Hono<EdgeEnv>();

eventRoutes.get("/", async (c) => {
  const { limit, cursor, provider } = validate(eventQuery, c.req.query());
  const db = await openDatabase(c.env);
  const before = cursor ? lt(events.id, Number(cursor)) : undefined;
  const ofProvider = provider ? eq(events.providerId, (await findProvider(c.env, provider)).id) : undefined;
  const rows = await db
    .select()
    .from(events)
    .where(and(before, ofProvider))
    .orderBy(desc(events.id))
    .limit(limit + 1);
  return c.json(pageOf(rows.map(eventItem), limit));
});
