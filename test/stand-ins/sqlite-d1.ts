import { readdirSync, readFileSync } from "node:fs";
import { DatabaseSync, type SQLInputValue } from "node:sqlite";

const MIGRATIONS = new URL("../../schema/migrations/", import.meta.url);

/** Applies the migrations whose file names `which` accepts. */
export function migrate(sqlite: DatabaseSync, which: (file: string) => boolean = () => true): DatabaseSync {
  const files = readdirSync(MIGRATIONS).filter((file) => file.endsWith(".sql") && which(file));
  for (const file of files.sort()) sqlite.exec(readFileSync(new URL(file, MIGRATIONS), "utf8"));
  return sqlite;
}

/** D1's calls on a SQLite of this process. Each yields first, so that callers interleave as they would over a network. */
export function asD1(sqlite: DatabaseSync = migrate(new DatabaseSync(":memory:"))): any {
  const statement = (sql: string, values: SQLInputValue[]) => {
    const now = () => {
      const results = sqlite.prepare(sql).all(...values);
      return { results, meta: sqlite.prepare("select changes() as changes").get() };
    };
    const all = () => Promise.resolve().then(now);
    const first = async (column: string) => (await all()).results[0]?.[column] ?? null;
    return { now, all, run: all, first, bind: (...bound: SQLInputValue[]) => statement(sql, bound) };
  };
  return {
    sqlite,
    prepare: (sql: string) => statement(sql, []),
    async batch(statements: ReturnType<typeof statement>[]) {
      await Promise.resolve();
      sqlite.exec("savepoint batch");
      try {
        return statements.map(({ now }) => now());
      } catch (error) {
        sqlite.exec("rollback to batch");
        throw error;
      } finally {
        sqlite.exec("release batch");
      }
    },
  };
}
