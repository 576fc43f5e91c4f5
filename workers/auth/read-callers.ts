import { and, eq, inArray, isNull, or, type SQL, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { listed } from "../../schema/read-sessions.ts";
import { apiKeys, memberships, teams, users } from "../../schema/tables.ts";
import type { Caller } from "./callers.ts";

/** Checked on reading too, so that no order of changes leaves a key working for one who is gone. */
const OWNER_MAY_USE_IT = sql`(api_keys.user_id is null or (${mayHoldKey(sql`api_keys.user_id`, sql`api_keys.team_id`)}
  and not (select disabled from ${users} where users.id = api_keys.user_id)))`;

/** Whether a person may hold a key in a team. Being disabled suspends their keys, and is not judged here. */
export function mayHoldKey(userId: SQL | string, teamId: SQL | string): SQL {
  return sql`exists (select 1 from ${users} where users.id = ${userId} and (users.role = 'admin' or exists (
    select 1 from ${memberships} where memberships.user_id = users.id and memberships.team_id = ${teamId})))`;
}

/** The keys that are not revoked, by the hash of each secret that they have. One may have expired. */
export async function readCallersByHash(db: DrizzleD1Database, hashes: string[]): Promise<Map<string, Caller>> {
  const among = listed(hashes);
  const rows = await selectKeys(db, or(inArray(apiKeys.hash, among), inArray(apiKeys.previousHash, among)));
  const callers = new Map<string, Caller>();
  for (const { hash, previousHash, overlapUntil, ...caller } of rows) {
    callers.set(hash, caller);
    const expiresAt = Math.min(overlapUntil ?? 0, caller.expiresAt ?? Number.POSITIVE_INFINITY);
    if (previousHash !== null) callers.set(previousHash, { ...caller, expiresAt });
  }
  return callers;
}

export async function readCallerById(db: DrizzleD1Database, id: string): Promise<Caller | null> {
  return (await selectKeys(db, eq(apiKeys.id, id)))[0] ?? null;
}

function selectKeys(db: DrizzleD1Database, which: SQL | undefined) {
  const { id, teamId, userId, models, routes, maxPriority, privacy, policy, limits, expiresAt } = apiKeys;
  const terms = { id, teamId, userId, models, routes, maxPriority, privacy, policy, limits, expiresAt };
  const { hash, previousHash, overlapUntil } = apiKeys;
  return db
    .select({ ...terms, teamLimits: teams.limits, keepContent: teams.keepContent, hash, previousHash, overlapUntil })
    .from(apiKeys)
    .innerJoin(teams, eq(teams.id, teamId))
    .where(and(which, isNull(apiKeys.revokedAt), OWNER_MAY_USE_IT));
}
