import type { Actor } from "../../schema/access.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { RecordFilter } from "../../schema/usage.ts";

/** Of `request_series`. */
export const SERIES_COLUMNS = {
  model: "model",
  provider: "provider",
  team: "team_id",
  key: "key_id",
  user: "user_id",
  outcome: "outcome",
  status: "status",
} as const;

/** SQL, and the values of its parameters in order. */
export interface Query {
  sql: string;
  values: (string | number)[];
}

/** Whose records may be seen: everyone's, one person's, or some teams'. */
export type Reach = "all" | { user: string | null } | { teams: string[] };

export function reachOf({ role, userId }: Actor): Reach {
  return role === "admin" ? "all" : { user: userId };
}

/** Selects the ids of the series that match. Null when all do. */
export function matchingSeries(filter: RecordFilter, reach: Reach): Query | null {
  const terms: [string, string | number][] = [];
  for (const [name, column] of Object.entries(SERIES_COLUMNS)) {
    const value = filter[name as keyof typeof SERIES_COLUMNS];
    if (value !== undefined) terms.push([`${column} = ?`, value]);
  }
  if (reach !== "all") {
    if ("teams" in reach) terms.push(["team_id in (select value from json_each(?))", JSON.stringify(reach.teams)]);
    else terms.push(["user_id = nullif(?, '')", reach.user ?? ""]);
  }
  if (terms.length === 0) return null;
  return {
    sql: `select id from request_series where ${terms.map(([term]) => term).join(" and ")}`,
    values: terms.map(([, value]) => value),
  };
}

export function rangeOf(filter: RecordFilter): { from: number | null; to: number | null } {
  const timeOf = (text: string | undefined): number | null =>
    text === undefined ? null : Math.max(0, Date.parse(text));
  const [from, to] = [timeOf(filter.from), timeOf(filter.to)];
  if (from !== null && to !== null && to <= from) {
    throw new ApiError(400, "invalid_value", 'Invalid "to": it is not included, so must be later than "from".', {
      param: "to",
    });
  }
  return { from, to };
}
