import { DEFAULT_RETENTION, type Retention } from "../../schema/usage.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "./periods.ts";
import { firstIdAt } from "./request-ids.ts";

/** How long the finer rollups are kept. Those by day are kept for good. */
export const ROLLUPS_KEPT_MS = { [MINUTE_MS]: 6 * HOUR_MS, [HOUR_MS]: 400 * DAY_MS };
/** D1 runs one query at a time, and keys are looked up in the same database. */
const CHUNK_ROWS = 1000;

export async function readRetention(database: D1Database): Promise<Retention> {
  const saved = await database.prepare("select settings from retention").first<string>("settings");
  return { ...DEFAULT_RETENTION, ...JSON.parse(saved ?? "{}") };
}

export async function changeRetention(database: D1Database, change: Partial<Retention>): Promise<Retention> {
  const sql = `insert into retention (id, settings) values (1, json_patch('{}', ?1))
    on conflict do update set settings = json_patch(settings, ?1)`;
  await database.prepare(sql).bind(JSON.stringify(change)).run();
  return readRetention(database);
}

/** Deletes a chunk of each kind of row that has had its time. Returns whether more may be left. */
export async function sweepChunk(database: D1Database, retention: Retention, now: number): Promise<boolean> {
  const { record_days, max_records, content_days, max_contents } = retention;
  const chunk = (table: string, key: string, where: string, ...values: unknown[]): D1PreparedStatement =>
    database
      .prepare(
        `delete from ${table} where (${key}) in (select ${key} from ${table} where ${where} limit ${CHUNK_ROWS})`,
      )
      .bind(...values);
  // Rowids count the rows as they were written, which spares counting them.
  const allBut = (latest: number, table: string): D1PreparedStatement =>
    chunk(table, "rowid", `rowid <= (select max(rowid) from ${table}) - ?`, latest);
  const daysAgo = (days: number): string => firstIdAt(now - days * DAY_MS);
  const statements = [
    ...(record_days === null ? [] : [chunk("requests", "rowid", "id < ?", daysAgo(record_days))]),
    allBut(max_records, "requests"),
    allBut(max_contents, "request_contents"),
    chunk("request_contents", "rowid", "id < ?", daysAgo(Math.min(content_days, record_days ?? content_days))),
    ...Object.entries(ROLLUPS_KEPT_MS).map(([span, keptMs]) =>
      chunk("usage", "span, at, series", "span = ? and at < ?", Number(span), now - keptMs - Number(span)),
    ),
  ];
  return (await database.batch(statements)).some(({ meta }) => meta.changes >= CHUNK_ROWS);
}
