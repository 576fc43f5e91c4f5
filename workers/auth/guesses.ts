import { eq, lt, lte, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { ApiError } from "../../schema/api-error.ts";
import { guesses } from "../../schema/tables.ts";
import type { EdgeContext } from "../env.ts";
import { commit, type Write } from "../storage/commit.ts";
import { openDatabase } from "../storage/database.ts";
import { Allowance } from "./allowance.ts";
import { networkOf } from "./client-network.ts";
import { hashSecret } from "./secrets.ts";

const FREE_PER_ACCOUNT = 5;
/** Many people may share one address. */
const FREE_PER_ADDRESS = 20;
const FIRST_WAIT_MS = 15_000;
const LONGEST_WAIT_MS = 15 * 60_000;
/** After the last wait has ended. */
const FORGET_MS = 60 * 60_000;
const REMEMBER_WAIT_MS = 10_000;
const MAX_REMEMBERED = 10_000;

/** A wrong guess costs writes and a hash, whatever name it is made under. */
const wrongGuesses = new Allowance({ burst: 40, perSecond: 1 });
/** Who was lately told to wait, so that their further tries cost nothing and use up nobody's allowance. */
const waiting = new Map<string, { nextAt: number; askAgainAt: number }>();

/**
 * Runs `check` on a guess at an account's password, unless too many were wrong. A guess is counted before it is
 * checked, so parallel ones gain nothing, and is counted alike whether or not the account exists.
 */
export async function slowGuessing<Found>(
  c: EdgeContext,
  email: string,
  check: () => Promise<Found | null>,
): Promise<Found | null> {
  const account = await accountSubject(email);
  // Cloudflare sets this header, and the launcher removes it unless a trusted proxy does.
  const client = c.req.header("cf-connecting-ip");
  const address = client === undefined ? null : await hashSecret(`address ${networkOf(client)}`);
  for (const subject of [address, account]) {
    const wait = subject === null ? undefined : waiting.get(subject);
    if (wait && Date.now() < wait.askAgainAt) throw mustWait(wait.nextAt);
  }
  if (!wrongGuesses.take()) throw mustWait(Date.now() + 1000);
  const db = await openDatabase(c.env);
  if (address !== null) await count(db, address, FREE_PER_ADDRESS);
  await count(db, account, FREE_PER_ACCOUNT);
  const found = await check();
  if (found === null) return null;
  wrongGuesses.giveBack();
  // Signing in to one's own account must not wipe out what the address has guessed at others.
  const uncount = { count: sql`${guesses.count} - 1`, nextAt: Date.now() };
  const fromAddress = address === null ? [] : [db.update(guesses).set(uncount).where(eq(guesses.subject, address))];
  await commit(db, [...(await forgiveGuesses(db, email)), ...fromAddress]);
  return found;
}

export async function forgiveGuesses(db: DrizzleD1Database, email: string): Promise<Write[]> {
  const account = await accountSubject(email);
  waiting.delete(account);
  return [db.delete(guesses).where(eq(guesses.subject, account))];
}

/** Hashed, since what people type for an address is now and then their password. */
function accountSubject(email: string): Promise<string> {
  return hashSecret(`account ${email}`);
}

async function count(db: DrizzleD1Database, subject: string, free: number): Promise<void> {
  const now = Date.now();
  const doublings = sql`min(${guesses.count} + 1 - ${free}, 16)`;
  const waitMs = sql`iif(${doublings} < 0, 0, min(${FIRST_WAIT_MS} << ${doublings}, ${LONGEST_WAIT_MS}))`;
  const [, counted, [row]] = await db.batch([
    db.delete(guesses).where(lt(guesses.nextAt, now - FORGET_MS)),
    db
      .insert(guesses)
      .values({ subject, count: 1, nextAt: now })
      .onConflictDoUpdate({
        target: guesses.subject,
        set: { count: sql`${guesses.count} + 1`, nextAt: sql`${now} + ${waitMs}` },
        setWhere: sql`${lt(guesses.count, free)} or ${lte(guesses.nextAt, now)}`,
      })
      .returning(),
    db.select().from(guesses).where(eq(guesses.subject, subject)),
  ]);
  if (counted.length > 0 || !row) return;
  if (waiting.size >= MAX_REMEMBERED) waiting.clear();
  waiting.set(subject, { nextAt: row.nextAt, askAgainAt: Math.min(row.nextAt, now + REMEMBER_WAIT_MS) });
  throw mustWait(row.nextAt);
}

function mustWait(until: number): ApiError {
  const retryAfterMs = until - Date.now();
  const message = `There were too many wrong passwords. Try again in ${Math.max(1, Math.ceil(retryAfterMs / 1000))} s.`;
  return new ApiError(429, "too_many_attempts", message, { retryAfterMs });
}
