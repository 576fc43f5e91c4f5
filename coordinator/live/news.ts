import { desc, gt, max } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import type { Stale } from "../../schema/live.ts";
import { auditEntries, events } from "../../schema/tables.ts";
import { eventItemOf } from "../fleet/items.ts";
import { recordsAfter } from "../ledger/index.ts";
import type { News } from "./viewer.ts";

const MAX_EVENTS = 200;

/** How far each table has been read. */
export interface Marks {
  event: number;
  audit: string | null;
  record: number;
}

/**
 * What has been written since `marks`; with none, only where the tables end. Each read is one seek of an index. Reading
 * what others store anyway is what keeps the live socket off the path of a request.
 */
export async function readNews(database: D1Database, marks: Marks | null): Promise<{ marks: Marks; news: News }> {
  const db = drizzle(database);
  const [[rows, [last]], records] = await Promise.all([
    db.batch([
      db
        .select()
        .from(events)
        .where(gt(events.id, marks?.event ?? 0))
        .orderBy(desc(events.id))
        .limit(marks ? MAX_EVENTS + 1 : 1),
      db.select({ audit: max(auditEntries.id) }).from(auditEntries),
    ]),
    recordsAfter(database, marks?.record ?? null),
  ]);
  const next = { event: rows[0]?.id ?? marks?.event ?? 0, audit: last?.audit ?? null, record: records.mark };
  if (!marks) return { marks: next, news: noNews() };

  const stale: Stale[] = [];
  if (next.audit !== marks.audit) stale.push("settings");
  if (rows.length > MAX_EVENTS) stale.push("events");
  // Some were passed over, and they may be anyone's.
  if (records.more) stale.push("requests");
  const requesters = new Set(records.more ? [] : records.items.map(({ user_id }) => user_id));
  return { marks: next, news: { events: rows.slice(0, MAX_EVENTS).reverse().map(eventItemOf), stale, requesters } };
}

export function noNews(): News {
  return { events: [], stale: [], requesters: new Set() };
}
