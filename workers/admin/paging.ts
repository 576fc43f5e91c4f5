import type { Page } from "../../schema/admin.ts";

/** Takes the rows of a query that asked for one more than `limit`. */
export function pageOf<Item extends { id: string }>(items: Item[], limit: number): Page<Item> {
  const data = items.slice(0, limit);
  return { data, next_cursor: items.length > limit ? (data.at(-1)?.id ?? null) : null };
}

export function isoTime(ms: number): string {
  return new Date(ms).toISOString();
}
