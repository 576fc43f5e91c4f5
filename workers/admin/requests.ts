import { desc, eq, lt } from "drizzle-orm";
import { Hono } from "hono";
import { pageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { RequestRecord } from "../../schema/request-record.ts";
import { requests } from "../../schema/tables.ts";
import type { EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { openDatabase } from "../storage/database.ts";
import { isoTime, pageOf } from "./paging.ts";

export const requestRoutes = new Hono<EdgeEnv>();

requestRoutes.get("/", async (c) => {
  const { limit, cursor } = validate(pageQuery, c.req.query());
  const db = await openDatabase(c.env);
  const before = cursor ? lt(requests.id, cursor) : undefined;
  const rows = await db
    .select()
    .from(requests)
    .where(before)
    .orderBy(desc(requests.id))
    .limit(limit + 1);
  return c.json(pageOf(rows.map(itemOf), limit));
});

requestRoutes.get("/:id", async (c) => {
  const row = await (await openDatabase(c.env))
    .select()
    .from(requests)
    .where(eq(requests.id, c.req.param("id")))
    .get();
  if (row) return c.json(itemOf(row));
  throw new ApiError(
    404,
    "request_not_found",
    "No request has that id. A record appears about a second after its end.",
  );
});

function itemOf(record: RequestRecord): Omit<RequestRecord, "at"> & { at: string } {
  return { ...record, at: isoTime(record.at) };
}
