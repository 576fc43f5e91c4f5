import { type DrizzleD1Database, drizzle } from "drizzle-orm/d1";
import { migrations } from "../../schema/migrations/index.ts";
import type { EdgeBindings } from "../env.ts";

let migrated = false;

/** The only way to D1 from the edge: it brings the database up to date first. */
export async function openDatabase({ DB }: EdgeBindings): Promise<DrizzleD1Database> {
  if (!migrated) await migrate(DB);
  migrated = true;
  return drizzle(DB);
}

async function migrate(database: D1Database): Promise<void> {
  await database.prepare("create table if not exists migrations (name text primary key, applied_at integer)").run();
  const applied = await appliedNames(database);
  for (const { name, sql } of migrations) {
    if (applied.has(name)) continue;
    // A batch is all or nothing. Of several isolates that start together, only one can insert the name.
    const claim = database.prepare("insert into migrations values (?, ?)").bind(name, Date.now());
    try {
      await database.batch([claim, ...sql.split("--> statement-breakpoint").map((each) => database.prepare(each))]);
    } catch (error) {
      if (!(await appliedNames(database)).has(name)) throw error;
    }
  }
}

async function appliedNames(database: D1Database): Promise<Set<string>> {
  const { results } = await database.prepare("select name from migrations").all<{ name: string }>();
  return new Set(results.map(({ name }) => name));
}
