import { getTableColumns, lt, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import type { RequestRecord } from "../../schema/request-record.ts";
import { requests } from "../../schema/tables.ts";
import { WriteBehind } from "../write-behind.ts";

const FLUSH_MS = 250;
/** D1 takes no value over 2 MB, and a character can take three bytes. */
const MAX_BATCH_CHARS = 500_000;
/** While D1 is down, records beyond this are dropped. */
const MAX_UNWRITTEN_CHARS = 16_000_000;
const MAX_KEPT = 1_000_000;

// One JSON value stands for all the rows, since D1 binds at most 100 values to a statement.
const COLUMNS = sql.raw(
  Object.keys(getTableColumns(requests))
    .map((name) => `value ->> '${name}'`)
    .join(", "),
);

/** Records of requests, on their way to D1 in batches. A second record of the same request is ignored. */
export class RequestLog {
  readonly #database: D1Database;
  readonly #writer = new WriteBehind("request records", () => this.#write());
  readonly #unwritten: string[] = [];
  #unwrittenChars = 0;

  constructor(database: D1Database) {
    this.#database = database;
  }

  add(record: RequestRecord): void {
    if (this.#unwrittenChars < MAX_UNWRITTEN_CHARS) {
      const text = JSON.stringify(record);
      this.#unwritten.push(text);
      this.#unwrittenChars += text.length;
    }
    this.#writer.request(FLUSH_MS);
  }

  flush(): Promise<void> {
    return this.#writer.flush();
  }

  async #write(): Promise<void> {
    const db = drizzle(this.#database);
    // Those that come meanwhile wait for the next turn, so that batches stay large under load.
    for (let left = this.#unwritten.length; left > 0; ) {
      const batch: string[] = [];
      let chars = 0;
      for (const text of this.#unwritten) {
        batch.push(text);
        chars += text.length;
        if (chars >= MAX_BATCH_CHARS) break;
      }
      const rows = sql`select ${COLUMNS} from json_each(${`[${batch.join(",")}]`}) where true`;
      await db.batch([
        db.insert(requests).select(rows).onConflictDoNothing(),
        db.delete(requests).where(lt(sql`rowid`, sql`(select max(rowid) from ${requests}) - ${MAX_KEPT}`)),
      ]);
      this.#unwritten.splice(0, batch.length);
      this.#unwrittenChars -= chars;
      left -= batch.length;
    }
  }
}
