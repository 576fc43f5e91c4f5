import { Hono } from "hono";
import { type Content, itemOf, type RecordRow } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { type RequestDetail, requestDetail, requestItem } from "../../schema/request-record.ts";
import { exportQuery, requestQuery } from "../../schema/usage.ts";
import { pageOf, pageSchema } from "../admin/paging.ts";
import { adminRoute, EVERYONE } from "../admin/route.ts";
import type { EdgeEnv } from "../env.ts";
import { exportRecords } from "./export-records.ts";
import { pageQuery } from "./page-query.ts";
import { rowsOf } from "./rows.ts";
import { reachOf } from "./selection.ts";

export const requestRoutes = new Hono<EdgeEnv>();

const READ = { method: "GET", roles: EVERYONE } as const;

adminRoute(
  requestRoutes,
  {
    ...READ,
    path: "/admin/v1/requests",
    summary: "List requests",
    query: requestQuery,
    reply: pageSchema(requestItem),
  },
  async (c, { actor, query: { limit, cursor, ...filter } }) => {
    const query = pageQuery({ filter, reach: reachOf(actor), cursor, limit: limit + 1, columns: "*" });
    return pageOf((await rowsOf<RecordRow>(c.env, query)).map(itemOf), limit);
  },
);

adminRoute(
  requestRoutes,
  { ...READ, path: "/admin/v1/requests/export", summary: "Export requests", query: exportQuery, reply: "text/csv" },
  (c, { actor, query }) => exportRecords(c.env, query, reachOf(actor)),
);

adminRoute(
  requestRoutes,
  { ...READ, path: "/admin/v1/requests/:id", summary: "Show a request", reply: requestDetail },
  async (c, { actor }) => {
    const values = [c.req.param("id") ?? ""];
    const [row] = await rowsOf<RecordRow>(c.env, { sql: "select * from requests where id = ?", values });
    if (!row || (actor.role !== "admin" && (row.user_id === null || row.user_id !== actor.userId))) {
      const message = "No request has that id. A record appears about a second after its end.";
      throw new ApiError(404, "request_not_found", message);
    }
    const sql = "select * from request_contents where id = ? order by part, position";
    return { ...itemOf(row), content: joined(await rowsOf<Content>(c.env, { sql, values })) };
  },
);

function joined(pieces: Content[]): RequestDetail["content"] {
  const textOf = (name: Content["part"]): { text: string; truncated: boolean } | null => {
    const own = pieces.filter(({ part }) => part === name);
    if (own.length === 0) return null;
    return { text: own.map(({ text }) => text).join(""), truncated: own.some(({ truncated }) => truncated === 1) };
  };
  return pieces.length === 0 ? undefined : { prompt: textOf("prompt"), reply: textOf("reply") };
}
