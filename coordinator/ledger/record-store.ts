import { getTableColumns } from "drizzle-orm";
import { messageOf } from "../../schema/failure.ts";
import { requests } from "../../schema/tables.ts";
import { type Content, charsOf, type Entry, isContent, type StoredRecord } from "./entries.ts";
import { type Measured, Rollups, SUMMED } from "./rollups.ts";
import { SeriesIds } from "./series.ts";

/** D1 takes no value over 2 MB. */
const MAX_BATCH_CHARS = 250_000;
/** Each is lost only to another writer of the same request. */
const MAX_MERGES = 3;

const FIELDS = Object.keys(getTableColumns(requests)).filter((name) => name !== "series") as (keyof StoredRecord)[];

// One JSON value stands for all the rows, since D1 binds at most 100 values to a statement.
// Each use of `value` would write its row out as text and parse that again, so it is used once.
const INSERT = `with record as materialized (select jsonb(value) as fields from json_each(?))
  insert into requests (series, ${FIELDS.join(", ")})
  select ${["series", ...FIELDS].map((_, index) => `fields ->> ${index}`).join(", ")} from record`;
const FIND = `select id, rank, series, at, queue_ms, ttft_ms, ${SUMMED.join(", ")}
  from requests where id in (select value from json_each(?))`;
const REMOVE = "delete from requests where (id, rank) in (select value ->> 0, value ->> 1 from json_each(?))";
const KEEP_CONTENT = `insert into request_contents (id, part, position, text, truncated)
  select value ->> 'id', value ->> 'part', value ->> 'position', value ->> 'text', value ->> 'truncated'
  from json_each(?) where true
  on conflict do update set text = excluded.text, truncated = excluded.truncated where length(excluded.text) > length(text)`;

type Rival = Measured & { id: string; rank: number; series: number };

/** Writes records and their rollups to D1 together. Any write may be repeated, and the fuller record of a request stands. */
export class RecordStore {
  readonly #database: D1Database;
  readonly #series: SeriesIds;

  constructor(database: D1Database) {
    this.#database = database;
    this.#series = new SeriesIds(database);
  }

  /** Takes one of `batchesOf`. */
  async write(batch: Entry[]): Promise<void> {
    const contents = batch.filter(isContent);
    const records = fullest(batch);
    // A request is nearly always new, so nothing is read first. If one is not, its id fails the whole transaction.
    let rivals: Rival[] = [];
    for (let merges = 0; ; merges++) {
      try {
        return await this.#replace(records, rivals, contents);
      } catch (error) {
        if (merges >= MAX_MERGES || !messageOf(error).includes("UNIQUE constraint failed")) throw error;
      }
      const ids = JSON.stringify(records.map(({ id }) => id));
      rivals = (await this.#database.prepare(FIND).bind(ids).all<Rival>()).results;
    }
  }

  /** A rival that has changed since it was read is not removed, so the insert fails and nothing is counted twice. */
  async #replace(offered: StoredRecord[], rivals: Rival[], contents: Content[]): Promise<void> {
    const rivalOf = new Map(rivals.map((rival) => [rival.id, rival]));
    const records = offered.filter(({ id, rank }) => rank > (rivalOf.get(id)?.rank ?? -1));
    const beaten = records.flatMap(({ id }) => rivalOf.get(id) ?? []);
    const series = await this.#series.of(records);
    const rollups = new Rollups();
    for (const rival of beaten) rollups.add(rival, rival.series, -1);
    for (const [index, record] of records.entries()) rollups.add(record, series[index] ?? 0, 1);
    const rows = records.map((record, index) => [series[index], ...FIELDS.map((name) => record[name])]);
    const removed = beaten.map(({ id, rank }) => [id, rank]);
    const statements = [
      ...this.#each(REMOVE, removed),
      ...this.#each(INSERT, rows),
      ...this.#each(KEEP_CONTENT, contents),
    ];
    if (records.length > 0) statements.push(rollups.statement(this.#database));
    if (statements.length > 0) await this.#database.batch(statements);
  }

  #each(sql: string, rows: unknown[]): D1PreparedStatement[] {
    return rows.length === 0 ? [] : [this.#database.prepare(sql).bind(JSON.stringify(rows))];
  }
}

/** Cuts entries into what one write can carry. */
export function batchesOf(entries: Entry[]): Entry[][] {
  const batches: Entry[][] = [];
  let chars = MAX_BATCH_CHARS;
  for (const entry of entries) {
    chars += charsOf(entry);
    if (chars > MAX_BATCH_CHARS) {
      batches.push([]);
      chars = charsOf(entry);
    }
    batches.at(-1)?.push(entry);
  }
  return batches;
}

function fullest(entries: Entry[]): StoredRecord[] {
  const records = new Map<string, StoredRecord>();
  for (const entry of entries) {
    if (!isContent(entry) && entry.rank > (records.get(entry.id)?.rank ?? -1)) records.set(entry.id, entry);
  }
  return [...records.values()];
}
