import type { Dimension, UsageItem } from "../../schema/usage.ts";
import type { EdgeBindings } from "../env.ts";
import { rowsOf } from "./rows.ts";

const NAMED = [
  { dimension: "team", table: "teams", field: "name" },
  { dimension: "key", table: "api_keys", field: "name" },
  { dimension: "user", table: "users", field: "email" },
] as const;

export interface NameColumn {
  header: string;
  /** Undefined for what has been removed. */
  cell(item: UsageItem): string | undefined;
}

/** Whoever is sent a bill knows no ids. These columns name the teams, keys and people that `items` are grouped by. */
export function nameColumns(
  bindings: EdgeBindings,
  dimensions: Dimension[],
  items: UsageItem[],
): Promise<NameColumn[]> {
  const grouped = NAMED.filter(({ dimension }) => dimensions.includes(dimension));
  return Promise.all(
    grouped.map(async ({ dimension, table, field }): Promise<NameColumn> => {
      const rows = await rowsOf<{ id: string; name: string }>(bindings, {
        sql: `select id, ${field} as name from ${table} where id in (select value from json_each(?))`,
        values: [JSON.stringify([...new Set(items.map((item) => item[dimension]))])],
      });
      const names = new Map(rows.map(({ id, name }) => [id, name]));
      return { header: `${dimension}_${field}`, cell: (item) => names.get(item[dimension] ?? "") };
    }),
  );
}
