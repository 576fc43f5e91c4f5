import { and, eq, isNotNull, isNull, ne, not, notInArray, or, type SQL, type SQLWrapper, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import { ApiError } from "../../../schema/api-error.ts";
import { listed } from "../../../schema/read-sessions.ts";
import { apiKeys, invitations, joinTokens, memberships, teams, users } from "../../../schema/tables.ts";
import { mayHoldKey } from "../../auth/read-callers.ts";
import type { Condition, Write } from "../../storage/commit.ts";

// Who is an admin and who is in which team, as parts of a commit.

const IS_ADMIN = and(eq(users.role, "admin"), eq(users.disabled, false));
export const AN_ADMIN_EXISTS = sql`exists (select 1 from ${users} where ${IS_ADMIN})`;

export function allExist(table: typeof teams | typeof users, ids: string[], param: string): Condition {
  const [what, route] = table === teams ? ["team", "teams"] : ["person", "users"];
  const message = `Invalid "${param}": there is no such ${what}. GET /admin/v1/${route} lists their ids.`;
  return {
    holds: sql`(select count(*) from ${table} where id in ${listed(ids)}) = ${new Set(ids).size}`,
    otherwise: new ApiError(400, "invalid_value", message, { param }),
  };
}

/** Leaves out a team that has been removed since it was named. */
export function joinTeams(db: DrizzleD1Database, userId: string, teamIds: string[]): Write {
  return db.insert(memberships).select(sql`select ${userId}, id from ${teams} where id in ${listed(teamIds)}`);
}

/** Ends what people no longer have the standing for: of `keys`, those outside their teams, and their links and tokens. */
export function endWhatLapsed(db: DrizzleD1Database, keys: SQL): Write[] {
  const lapsed = not(mayHoldKey(sql`api_keys.user_id`, sql`api_keys.team_id`));
  const admins = db.select({ id: users.id }).from(users).where(IS_ADMIN);
  const owners = db
    .select({ id: users.id })
    .from(users)
    .where(and(ne(users.role, "member"), eq(users.disabled, false)));
  const isNoneOf = (person: SQLiteColumn, people: SQLWrapper): SQL | undefined =>
    and(isNotNull(person), notInArray(person, people));
  return [
    db
      .update(apiKeys)
      .set({ revokedAt: Date.now() })
      .where(and(keys, isNull(apiKeys.revokedAt), isNotNull(apiKeys.userId), lapsed)),
    db.delete(invitations).where(isNoneOf(invitations.createdBy, admins)),
    db.delete(joinTokens).where(or(isNoneOf(joinTokens.createdBy, admins), isNoneOf(joinTokens.ownerId, owners))),
  ];
}

/** Those of a person's keys that have terms which only an admin can give. */
export function revokeAdminsKeys(db: DrizzleD1Database, userId: string): Write {
  const { maxPriority, routes, policy } = apiKeys;
  const privileged = or(eq(maxPriority, "high"), sql`instr(${routes}, '"metrics"')`, isNotNull(policy));
  return db
    .update(apiKeys)
    .set({ revokedAt: Date.now() })
    .where(and(eq(apiKeys.userId, userId), isNull(apiKeys.revokedAt), privileged));
}
