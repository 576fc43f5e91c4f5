import { DrizzleQueryError, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { ApiError } from "../../../schema/api-error.ts";
import { messageOf } from "../../../schema/failure.ts";
import { settings } from "../../../schema/tables.ts";
import type { EdgeBindings } from "../../env.ts";
import type { Write } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { REVISION_ROW, readSnapshot, type Snapshot } from "./snapshot.ts";

const MAX_ATTEMPTS = 24;
const BACK_OFF_STEP_MS = 25;
/** Another admin's change came first, or a host has just taken the name. */
const LOST_RACE = /constraint failed: (settings\.value|providers\.name)/;

/**
 * Commits the writes of `plan` only if the catalogue is still as `plan` saw it, and otherwise plans again.
 * Without this, two changes that are each valid could together make a cycle, or undo one another.
 */
export async function transact<Result>(
  bindings: EdgeBindings,
  plan: (snapshot: Snapshot, db: DrizzleD1Database) => Promise<{ writes: Write[]; result: Result }>,
): Promise<Result> {
  const db = await openDatabase(bindings);
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    const snapshot = await readSnapshot(bindings);
    const { writes, result } = await plan(snapshot, db);
    try {
      if (writes.length > 0) await db.batch([advance(db, snapshot.revision), ...writes]);
      return result;
    } catch (error) {
      if (!LOST_RACE.test(messageOf(error instanceof DrizzleQueryError ? error.cause : error))) throw error;
    }
    await scheduler.wait(Math.random() * attempt * BACK_OFF_STEP_MS);
  }
  throw new ApiError(
    409,
    "catalogue_busy",
    "Other changes kept coming first, so this one was not made. Send it again.",
  );
}

/** A batch is D1's only transaction, and only an error aborts one: hence the null, which the column refuses. */
function advance(db: DrizzleD1Database, revision: number): Write {
  const next = revision + 1;
  return db
    .insert(settings)
    .values({ name: REVISION_ROW, value: next })
    .onConflictDoUpdate({
      target: settings.name,
      set: { value: sql`iif(${settings.value} = ${String(revision)}, ${String(next)}, null)` },
    });
}
