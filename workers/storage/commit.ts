import { type SQL, sql } from "drizzle-orm";
import type { BatchItem } from "drizzle-orm/batch";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import type { ApiError } from "../../schema/api-error.ts";
import { messageOf } from "../../schema/failure.ts";
import { withoutBoundValues } from "../http/errors.ts";

export type Write = BatchItem<"sqlite">;

/** What must hold at its place in a commit, and the answer if it does not. */
export interface Condition {
  holds: SQL;
  otherwise: ApiError;
}

export type Step = Write | Condition;

/** Makes all the writes or none. No other change can come between a condition and the writes. */
export function commit(db: DrizzleD1Database, steps: Step[]): Promise<void> {
  return withConditions(db, steps, async ([first, ...rest]) => first && (await db.batch([first, ...rest])));
}

/** For steps that `run` puts in a batch of its own. */
export async function withConditions(
  db: DrizzleD1Database,
  steps: Step[],
  run: (writes: Write[]) => Promise<unknown>,
): Promise<void> {
  try {
    await run(steps.map((step, index) => ("holds" in step ? check(db, step.holds, index) : step)));
  } catch (error) {
    const failed = steps[Number(/condition_(\d+)/.exec(messageOf(withoutBoundValues(error)))?.[1])];
    throw failed && "holds" in failed ? failed.otherwise : error;
  }
}

/** A batch is D1's only transaction, and only an error aborts one. A bad JSON path is an error that quotes itself. */
function check(db: DrizzleD1Database, holds: SQL, index: number): Write {
  const path = sql`iif(${holds}, '$', ${`condition_${index}`})`;
  return db.select({ held: sql`json_extract('{}', ${path})` }).from(sql`(select 1)`);
}
