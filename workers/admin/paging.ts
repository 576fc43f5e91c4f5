import { z } from "zod";
import type { Page } from "../../schema/admin.ts";

/** Takes the rows of a query that asked for one more than `limit`. */
export function pageOf<Item extends { id: string }>(items: Item[], limit: number): Page<Item> {
  const data = items.slice(0, limit);
  return { data, next_cursor: items.length > limit ? (data.at(-1)?.id ?? null) : null };
}

/** The reply of a route that lists. */
export function pageSchema<Item>(item: z.ZodType<Item>): z.ZodType<Page<Item>> {
  return z.object({ data: z.array(item), next_cursor: z.string().nullable() });
}

export function isoTime(ms: number): string {
  return new Date(ms).toISOString();
}

export function isoTimeOrNull(ms: number | null): string | null {
  return ms === null ? null : isoTime(ms);
}

/** A page of a list that is held whole, in the order of its names. */
export function pageByName<Item>(
  names: Iterable<string>,
  { limit, cursor }: { limit: number; cursor?: string | undefined },
  itemOf: (name: string) => Item,
): Page<Item> {
  const rest = [...new Set(names)].filter((name) => cursor === undefined || name > cursor).sort();
  return {
    data: rest.slice(0, limit).map(itemOf),
    next_cursor: rest.length > limit ? (rest[limit - 1] ?? null) : null,
  };
}
