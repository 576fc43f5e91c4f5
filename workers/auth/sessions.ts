import { and, desc, eq, isNull, lt, notInArray, or } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { readSessions, type Session } from "../../schema/read-sessions.ts";
import { sessions, users } from "../../schema/tables.ts";
import type { EdgeContext } from "../env.ts";
import { commit, type Step, type Write } from "../storage/commit.ts";
import { type Cookie, readCookie, writeCookie } from "./cookies.ts";
import { SecretLookup } from "./secret-lookup.ts";
import { hashSecret, looksLike, newSecret } from "./secrets.ts";

export const SESSION_COOKIE: Cookie = { name: "laneway_session", sameSite: "Strict" };
const PERSON_LIFE_S = 7 * 86_400;
const ADMIN_KEY_LIFE_S = 12 * 3600;
const MAX_SESSIONS_EACH = 20;

const lookup = new SecretLookup(readSessions);

export interface NewSession {
  /** To commit with whatever earned the session. */
  writes: Write[];
  /** Sets the cookie, once they are committed. */
  hand(): void;
}

/** Undefined with no cookie, and null with one that opens nothing. It is never cached, so it ends at once. */
export async function findSession(c: EdgeContext): Promise<Session | null | undefined> {
  const token = readCookie(c, SESSION_COOKIE);
  if (token === undefined) return undefined;
  if (!looksLike("session", token) && !looksLike("adminSession", token)) return null;
  return await lookup.find(c, await hashOf(c, token));
}

/** A null `userId` is the admin key. */
export async function newSession(
  c: EdgeContext,
  db: DrizzleD1Database,
  userId: string | null,
  origin: string,
): Promise<NewSession> {
  const token = newSecret(userId === null ? "adminSession" : "session");
  const lifeS = userId === null ? ADMIN_KEY_LIFE_S : PERSON_LIFE_S;
  const now = Date.now();
  const theirs = userId === null ? isNull(sessions.userId) : eq(sessions.userId, userId);
  const newest = db
    .select({ hash: sessions.hash })
    .from(sessions)
    .where(theirs)
    .orderBy(desc(sessions.expiresAt))
    .limit(MAX_SESSIONS_EACH - 1);
  const writes: Write[] = [
    db.delete(sessions).where(and(theirs, or(lt(sessions.expiresAt, now), notInArray(sessions.hash, newest)))),
    db.insert(sessions).values({ hash: await hashOf(c, token), userId, origin, expiresAt: now + lifeS * 1000 }),
  ];
  if (userId !== null) writes.push(db.update(users).set({ signedInAt: now }).where(eq(users.id, userId)));
  return { writes, hand: () => writeCookie(c, SESSION_COOKIE, token, origin, lifeS) };
}

export async function endSession(
  c: EdgeContext,
  db: DrizzleD1Database,
  { hash, origin }: Session,
  alongside: Step[],
): Promise<void> {
  await commit(db, [...alongside, db.delete(sessions).where(eq(sessions.hash, hash))]);
  writeCookie(c, SESSION_COOKIE, "", origin, 0);
}

export function endSessionsOf(db: DrizzleD1Database, userId: string): Write {
  return db.delete(sessions).where(eq(sessions.userId, userId));
}

/** The admin key is hashed in with the sessions that it opened, so that changing it ends them. */
function hashOf(c: EdgeContext, token: string): Promise<string> {
  return hashSecret(looksLike("adminSession", token) ? `${token}.${c.env.LANEWAY_ADMIN_KEY}` : token);
}
