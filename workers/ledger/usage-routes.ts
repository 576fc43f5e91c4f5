import { Hono } from "hono";
import { ApiError } from "../../schema/api-error.ts";
import { type UsageItem, type UsageQuery, usageQuery, usageReply, usageSums } from "../../schema/usage.ts";
import { isoTime } from "../admin/paging.ts";
import { type Actor, adminRoute, EVERYONE } from "../admin/route.ts";
import type { EdgeEnv } from "../env.ts";
import { csvLine, csvResponse } from "./csv.ts";
import { nameColumns } from "./group-names.ts";
import { rowsOf } from "./rows.ts";
import { type Reach, reachOf } from "./selection.ts";
import { dimensionsOf, MAX_USAGE_ROWS, planUsage } from "./usage-query.ts";
import { sumsOf, type UsageRow } from "./usage-sums.ts";

export const usageRoutes = new Hono<EdgeEnv>();

adminRoute(
  usageRoutes,
  {
    method: "GET",
    path: "/admin/v1/usage",
    summary: "Sum usage",
    roles: EVERYONE,
    query: usageQuery,
    reply: usageReply,
  },
  async (c, { actor, query }) => {
    const { from, to, dimensions, ...plan } = planUsage(query, reachFor(actor, query), Date.now());
    const rows = await rowsOf<UsageRow>(c.env, plan);
    if (rows.length > MAX_USAGE_ROWS) {
      const message = `That is more than ${MAX_USAGE_ROWS} rows. Ask for a shorter range, a longer interval or fewer groups.`;
      throw new ApiError(400, "too_many_rows", message);
    }
    const data = rows.map((row): UsageItem => {
      const groups = Object.fromEntries(dimensions.map((name) => [name, row[name]]));
      return { at: isoTime(Number(row.at)), ...groups, ...sumsOf([row]) };
    });
    data.sort((a, b) => Number(a.at > b.at) - Number(a.at < b.at) || b.cost - a.cost || b.requests - a.requests);
    if (query.format === "json") {
      return { from: isoTime(from), to: isoTime(to), total: sumsOf(rows), data, next_cursor: null };
    }
    const own = (header: keyof UsageItem) => ({ header, cell: (item: UsageItem) => item[header] });
    const names = await nameColumns(c.env, dimensions, data);
    const columns = [own("at"), ...dimensions.map(own), ...names, ...usageSums.keyof().options.map(own)];
    const lines = [columns.map(({ header }) => header), ...data.map((item) => columns.map(({ cell }) => cell(item)))];
    return csvResponse(lines.map(csvLine).join(""), "usage.csv");
  },
);

/** A member sees their teams' totals, but not who used what. */
function reachFor(actor: Actor, query: UsageQuery): Reach {
  if (query.scope === "own" || actor.role === "admin") return reachOf(actor);
  if (query.key || query.user || dimensionsOf(query).some((name) => name === "key" || name === "user")) {
    const message = "Only an admin may split a team's usage by key or user. Leave those out, or leave out scope=team.";
    throw new ApiError(403, "role_required", message);
  }
  return { teams: actor.teamIds };
}
