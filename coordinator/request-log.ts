import { getTableColumns, lt, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import type { RequestRecord } from "../schema/request-record.ts";
import { requests } from "../schema/tables.ts";
import { WriteBehind } from "./write-behind.ts";

const FLUSH_MS = 250;
/** D1 takes no value over 2 MB, and a record's decision is bounded to a few KB. */
const MAX_BATCH = 200;
const MAX_UNWRITTEN = 10_000;
const MAX_KEPT = 1_000_000;

// One JSON value stands for all the rows, since D1 binds at most 100 values to a statement.
const COLUMNS = sql.raw(
  Object.keys(getTableColumns(requests))
    .map((name) => `value ->> '${name}'`)
    .join(", "),
);

/** A second record of the same request is ignored. */
export async function writeRecords(database: D1Database, records: RequestRecord[]): Promise<void> {
  const db = drizzle(database);
  await db.batch([
    db
      .insert(requests)
      .select(sql`select ${COLUMNS} from json_each(${JSON.stringify(records)}) where true`)
      .onConflictDoNothing(),
    db.delete(requests).where(lt(sql`rowid`, sql`(select max(rowid) from ${requests}) - ${MAX_KEPT}`)),
  ]);
}

/** The records of one provider's requests, on their way to D1 in batches. */
export class RequestLog {
  readonly #database: D1Database;
  readonly #writer = new WriteBehind("request records", () => this.#write());
  readonly #unwritten: RequestRecord[] = [];

  constructor(database: D1Database) {
    this.#database = database;
  }

  add(record: RequestRecord): void {
    if (this.#unwritten.length < MAX_UNWRITTEN) this.#unwritten.push(record);
    this.#writer.request(FLUSH_MS);
  }

  async #write(): Promise<void> {
    // Those that come meanwhile wait for the next turn, so that batches stay large under load.
    for (let left = this.#unwritten.length; left > 0; left -= MAX_BATCH) {
      const batch = this.#unwritten.slice(0, MAX_BATCH);
      await writeRecords(this.#database, batch);
      this.#unwritten.splice(0, batch.length);
    }
  }
}
