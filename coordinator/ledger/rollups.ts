import { LATENCY_BOUNDS_MS } from "../../schema/usage.ts";
import type { StoredRecord } from "./entries.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS, startOf } from "./periods.ts";

/** The span of the rollups that hold everything since the first record. Their `at` is 0. */
export const ALL_TIME = 0;

const BUCKETS = [...LATENCY_BOUNDS_MS, Number.POSITIVE_INFINITY];
export const QUEUE_BUCKETS = BUCKETS.map((_, index) => `queue_${index}`);
export const TTFT_BUCKETS = BUCKETS.map((_, index) => `ttft_${index}`);
export const SUMMED = ["prompt_tokens", "cached_tokens", "completion_tokens", "images", "audio_ms", "cost"] as const;
const MEASURES = ["requests", ...SUMMED, "queue_ms", ...QUEUE_BUCKETS, "ttft_ms", ...TTFT_BUCKETS];

/** A row of `Rollups` is its minute, its series and then the measures. */
const FIRST_MEASURE = 2;
const REQUESTS = FIRST_MEASURE + MEASURES.indexOf("requests");
const QUEUE = FIRST_MEASURE + MEASURES.indexOf("queue_ms");
const TTFT = FIRST_MEASURE + MEASURES.indexOf("ttft_ms");

const ADD = `
  with change as materialized (
    select value ->> 0 as at, value ->> 1 as series,
      ${MEASURES.map((name, index) => `value ->> ${FIRST_MEASURE + index} as ${name}`).join(", ")}
    from json_each(?)),
  spans (span) as (values (${MINUTE_MS}), (${HOUR_MS}), (${DAY_MS}), (${ALL_TIME}))
  insert into usage (span, at, series, ${MEASURES.join(", ")})
  select span, coalesce(at - at % span, 0), series, ${MEASURES.join(", ")} from change, spans where true
  on conflict do update set ${MEASURES.map((name) => `${name} = ${name} + excluded.${name}`).join(", ")}`;

export type Measured = Pick<StoredRecord, "at" | "queue_ms" | "ttft_ms" | (typeof SUMMED)[number]>;

/** What a batch of records changes in the rollups. It is added up here, so that many records cost one row's write. */
export class Rollups {
  readonly #rows = new Map<string, number[]>();

  add(record: Measured, series: number, sign: 1 | -1): void {
    const minute = startOf(MINUTE_MS, record.at);
    const key = `${minute} ${series}`;
    const row = this.#rows.get(key) ?? [minute, series, ...MEASURES.map(() => 0)];
    this.#rows.set(key, row);
    const add = (column: number, amount: number): void => {
      row[column] = (row[column] ?? 0) + sign * amount;
    };
    const observe = (column: number, ms: number | null): void => {
      if (ms === null) return;
      add(column, ms);
      add(column + 1 + BUCKETS.findIndex((bound) => ms <= bound), 1);
    };
    add(REQUESTS, 1);
    for (const [index, name] of SUMMED.entries()) add(REQUESTS + 1 + index, record[name]);
    observe(QUEUE, record.queue_ms);
    observe(TTFT, record.ttft_ms);
  }

  statement(database: D1Database): D1PreparedStatement {
    return database.prepare(ADD).bind(JSON.stringify([...this.#rows.values()]));
  }
}
