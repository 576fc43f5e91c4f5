import { DAY_MS, HOUR_MS, MINUTE_MS, ROLLUPS_KEPT_MS, SUMMED, startOf, TTFT_BUCKETS } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { Dimension, UsageQuery } from "../../schema/usage.ts";
import { matchingSeries, type Query, type Reach, rangeOf, SERIES_COLUMNS } from "./selection.ts";

export const MAX_USAGE_ROWS = 20_000;

const SPANS = { minute: MINUTE_MS, hour: HOUR_MS, day: DAY_MS };
const DEFAULT_BUCKETS = { minute: 60, hour: 24, day: 30 };

const SUMS = {
  requests: "requests",
  errors: "iif(outcome in ('ok', 'cancelled'), 0, requests)",
  ...Object.fromEntries([...SUMMED, "queue_ms", "ttft_ms", ...TTFT_BUCKETS].map((name) => [name, name])),
  // Every request that a provider took has a wait, which spares reading that histogram.
  queued: "iif(provider = '', 0, requests)",
};

interface Source {
  tables: string;
  where: string;
}

export interface UsagePlan extends Query {
  from: number;
  to: number;
  dimensions: Dimension[];
}

export function dimensionsOf({ group_by }: UsageQuery): Dimension[] {
  return [...new Set(group_by?.split(","))] as Dimension[];
}

/** Its rows have `at`, the dimensions and the sums. It asks for one row more than is allowed. */
export function planUsage(query: UsageQuery, reach: Reach, now: number): UsagePlan {
  const { from, to } = widenedRange(query, now);
  const dimensions = dimensionsOf(query);
  const rollups = query.interval ? rollupsOf(SPANS[query.interval], from, to) : daysAndHours(from, to);
  const series = matchingSeries(query, reach);
  const groups = [...(query.interval ? ["usage.at"] : []), ...dimensions.map((name) => SERIES_COLUMNS[name])];
  const columns = [
    query.interval ? "usage.at as at" : `${from} as at`,
    ...dimensions.map((name) => `nullif(${SERIES_COLUMNS[name]}, '') as "${name}"`),
    ...Object.entries(SUMS).map(([name, term]) => `sum(${term}) as ${name}`),
  ];
  const sql = `
    select ${columns.join(", ")} from ${rollups.tables} cross join request_series s on s.id = series
    where ${rollups.where} ${series ? `and +series in (${series.sql})` : ""}
    ${groups.length > 0 ? `group by ${groups.join(", ")}` : ""}
    having sum(requests) > 0 limit ${MAX_USAGE_ROWS + 1}`;
  return { sql, values: series?.values ?? [], from, to, dimensions };
}

function widenedRange(query: UsageQuery, now: number): { from: number; to: number } {
  const asked = rangeOf(query);
  const interval = query.interval ?? "day";
  const finest = SPANS[query.interval ?? "hour"];
  const to = asked.to === null ? endOf(SPANS[interval], Math.max(now, asked.from ?? 0) + 1) : endOf(finest, asked.to);
  const from = startOf(finest, asked.from ?? Math.max(0, to - DEFAULT_BUCKETS[interval] * SPANS[interval]));
  // A sum of rollups that have been deleted would pass for a true one.
  const keptMs = ROLLUPS_KEPT_MS[finest] ?? Number.POSITIVE_INFINITY;
  const needed = query.interval ? [from] : [from, to].filter((at) => at % DAY_MS !== 0);
  if (needed.some((at) => at < startOf(finest, now - keptMs))) {
    const [unit, kept] =
      finest === MINUTE_MS ? ["minute", `${keptMs / HOUR_MS} hours`] : ["hour", `${keptMs / DAY_MS} days`];
    const message = `Usage by the ${unit} is kept for ${kept}. Give a later "from", or ask by the day, with dates.`;
    throw new ApiError(400, "invalid_value", message, { param: "from" });
  }
  return { from, to };
}

/** They come in the order of time, which then needs no sort. */
function rollupsOf(spanMs: number, from: number, to: number): Source {
  return { tables: "usage", where: `span = ${spanMs} and at >= ${from} and at < ${to}` };
}

/** Whole days are read from their own rollups, and only the ends from those of hours. */
function daysAndHours(from: number, to: number): Source {
  const firstDay = Math.min(endOf(DAY_MS, from), to);
  const lastDay = Math.max(startOf(DAY_MS, to), firstDay);
  const pieces = [
    [HOUR_MS, from, firstDay],
    [DAY_MS, firstDay, lastDay],
    [HOUR_MS, lastDay, to],
  ];
  return {
    tables: `(values ${pieces.map((piece) => `(${piece.join(", ")})`).join(", ")}) cross join usage`,
    where: "span = column1 and at >= column2 and at < column3",
  };
}

function endOf(spanMs: number, at: number): number {
  return Math.ceil(at / spanMs) * spanMs;
}
