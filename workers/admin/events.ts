import { and, between, desc, eq, inArray, lt } from "drizzle-orm";
import { Hono } from "hono";
import { eventItemOf, fleetOf } from "../../coordinator/index.ts";
import { eventItem, eventQuery, hostHistory } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { historyQuery } from "../../schema/hosts.ts";
import { events, providers } from "../../schema/tables.ts";
import type { EdgeEnv } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import { findProvider, hostInPath, ownedBy, PROVIDER_PATH } from "./fleet/own-hosts.ts";
import { isoTime, pageOf, pageSchema } from "./paging.ts";
import { adminRoute, HOST_OWNERS } from "./route.ts";

const DEFAULT_HISTORY_MS = 3_600_000;
const MAX_HISTORY_EVENTS = 2000;

export const eventRoutes = new Hono<EdgeEnv>();

adminRoute(
  eventRoutes,
  {
    method: "GET",
    path: "/admin/v1/events",
    summary: "List events",
    roles: HOST_OWNERS,
    query: eventQuery,
    reply: pageSchema(eventItem),
  },
  async (c, { actor, query: { limit, cursor, provider } }) => {
    const db = await openDatabase(c.env);
    const before = cursor ? lt(events.id, Number(cursor)) : undefined;
    const ofProvider = provider ? eq(events.providerId, (await findProvider(c.env, actor, provider)).id) : undefined;
    const owned = ownedBy(actor, providers.ownerId);
    const theirs = owned && inArray(events.providerId, db.select({ id: providers.id }).from(providers).where(owned));
    const rows = await db
      .select()
      .from(events)
      .where(and(before, ofProvider ?? theirs))
      .orderBy(desc(events.id))
      .limit(limit + 1);
    return pageOf(rows.map(eventItemOf), limit);
  },
);

adminRoute(
  eventRoutes,
  {
    method: "GET",
    path: `${PROVIDER_PATH}/history`,
    summary: "Show a host's lanes, memory and queue over time",
    roles: HOST_OWNERS,
    query: historyQuery,
    reply: hostHistory,
  },
  async (c, { actor, query }) => {
    const { id } = await hostInPath(c, actor);
    const toMs = query.to ? Date.parse(query.to) : Date.now();
    const fromMs = query.from ? Date.parse(query.from) : toMs - DEFAULT_HISTORY_MS;
    if (fromMs > toMs) throw new ApiError(400, "invalid_value", 'Invalid "from": it is after "to".', { param: "from" });
    const db = await openDatabase(c.env);
    const [samples, rows] = await Promise.all([
      fleetOf(c.env).history(id, fromMs, toMs),
      db
        .select()
        .from(events)
        .where(and(eq(events.providerId, id), between(events.at, fromMs, toMs)))
        .orderBy(desc(events.at), desc(events.id))
        .limit(MAX_HISTORY_EVENTS),
    ]);
    return { from: isoTime(fromMs), to: isoTime(toMs), samples, events: rows.reverse().map(eventItemOf) };
  },
);
