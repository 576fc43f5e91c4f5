import type { StoredRecord } from "./entries.ts";

const MAX_CACHED = 10_000;
const COLUMNS = ["team_id", "key_id", "user_id", "model", "provider", "outcome", "status"];

const GIVEN = COLUMNS.map((_, index) => `value ->> ${index}`).join(", ");
const CREATE = `insert or ignore into request_series (${COLUMNS.join(", ")}) select ${GIVEN} from json_each(?)`;
const FIND = `select key, s.id from json_each(?) cross join request_series s on (${COLUMNS.join(", ")}) = (${GIVEN})`;

/** Finds the series of records. A series never changes or goes, so only one that is new here costs a query. */
export class SeriesIds {
  readonly #database: D1Database;
  readonly #ids = new Map<string, number>();

  constructor(database: D1Database) {
    this.#database = database;
  }

  /** In the order of `records`. */
  async of(records: StoredRecord[]): Promise<number[]> {
    if (this.#ids.size > MAX_CACHED) this.#ids.clear();
    const names = records.map(nameOf);
    const unknown = [...new Set(names.filter((name) => !this.#ids.has(name)))];
    if (unknown.length > 0) {
      const statements = [CREATE, FIND].map((sql) => this.#database.prepare(sql).bind(`[${unknown.join(",")}]`));
      const [, found] = await this.#database.batch<{ key: number; id: number }>(statements);
      for (const { key, id } of found?.results ?? []) this.#ids.set(unknown[key] ?? "", id);
    }
    return names.map((name) => this.#ids.get(name) ?? 0);
  }
}

// A unique index takes each null for a new value, so the empty text stands for none.
function nameOf({ team_id, key_id, user_id, model, provider, outcome, status }: StoredRecord): string {
  return JSON.stringify([team_id, key_id, user_id ?? "", model ?? "", provider ?? "", outcome, status]);
}
