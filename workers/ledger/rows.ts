import type { EdgeBindings } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import type { Query } from "./selection.ts";

/** The log's queries are written as SQL, since their plans matter. */
export async function rowsOf<Row>(bindings: EdgeBindings, { sql, values }: Query): Promise<Row[]> {
  await openDatabase(bindings);
  return (
    await bindings.DB.prepare(sql)
      .bind(...values)
      .all<Row>()
  ).results;
}
