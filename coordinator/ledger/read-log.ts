import type { RequestItem } from "../../schema/request-record.ts";
import type { requests } from "../../schema/tables.ts";
import type { Histogram, Totals } from "../../schema/usage.ts";
import { outcomeOf } from "./entries.ts";
import { ALL_TIME, QUEUE_BUCKETS, TTFT_BUCKETS } from "./rollups.ts";

const MAX_NEWS = 50;

export type RecordRow = typeof requests.$inferSelect;

export function itemOf({ series: _series, rank: _rank, ...row }: RecordRow): RequestItem {
  return {
    ...row,
    at: new Date(row.at).toISOString(),
    outcome: row.outcome ?? outcomeOf(row.status),
    estimated: row.estimated === 1,
    decision: JSON.parse(row.decision),
    attempts: JSON.parse(row.attempts),
  };
}

export interface News {
  /** For the next call. */
  mark: number;
  /** The last written first. An id comes again if a fuller record has replaced it. */
  items: RequestItem[];
  /** There were more than these. */
  more: boolean;
}

/** The records that have been written since `mark`. Null asks only for the present mark. */
export async function recordsAfter(database: D1Database, mark: number | null): Promise<News> {
  const { results } = await database
    .prepare("select rowid as mark, * from requests where rowid > ? order by rowid desc limit ?")
    .bind(mark ?? 0, mark === null ? 1 : MAX_NEWS + 1)
    .all<RecordRow & { mark: number }>();
  const items = mark === null ? [] : results.slice(0, MAX_NEWS).map(({ mark: _mark, ...row }) => itemOf(row));
  return { mark: results[0]?.mark ?? mark ?? 0, items, more: results.length > MAX_NEWS };
}

const histogram = (name: string, buckets: string[]): string =>
  `json_object('sumMs', sum(${name}), 'counts', json_array(${buckets.map((bucket) => `sum(${bucket})`).join(", ")}))`;

const TOTALS = `
  select nullif(model, '') as model, nullif(provider, '') as provider, outcome, sum(requests) as requests,
    sum(prompt_tokens) as promptTokens, sum(cached_tokens) as cachedTokens, sum(completion_tokens) as completionTokens,
    sum(cost) as cost, ${histogram("queue_ms", QUEUE_BUCKETS)} as wait, ${histogram("ttft_ms", TTFT_BUCKETS)} as ttft
  from usage cross join request_series s on s.id = series where span = ${ALL_TIME} group by 1, 2, 3`;

/** A total falls only when a fuller record of a request replaces one with another provider or outcome. */
export async function readTotals(database: D1Database): Promise<Totals[]> {
  const { results } = await database
    .prepare(TOTALS)
    .all<Omit<Totals, "wait" | "ttft"> & Record<"wait" | "ttft", string>>();
  const parse = (text: string): Histogram => JSON.parse(text);
  return results.map((row) => ({ ...row, wait: parse(row.wait), ttft: parse(row.ttft) }));
}
