import { and, eq, gt, inArray, isNull, or, type SQL, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { type Actor, ADMIN_KEY_ACTOR } from "./access.ts";
import { memberships, sessions, users } from "./tables.ts";

export interface Session {
  hash: string;
  origin: string;
  actor: Actor;
}

/** D1 binds at most 100 values to a statement, so a list travels as one JSON value. */
export function listed(values: string[]): SQL {
  return sql`(select value from json_each(${JSON.stringify(values)}))`;
}

/** For a query that selects from `users`. */
export function teamIdsOfUser(): SQL<string[]> {
  return sql`(select json_group_array(team_id) from ${memberships} where user_id = users.id)`.mapWith(JSON.parse);
}

/** Those that hold now, by hash. The edge asks for each call, and the live view for each open socket. */
export async function readSessions(db: DrizzleD1Database, hashes: string[]): Promise<Map<string, Session>> {
  const { hash, origin } = sessions;
  const rows = await db
    .select({ hash, origin, user: { id: users.id, name: users.name, role: users.role }, teamIds: teamIdsOfUser() })
    .from(sessions)
    .leftJoin(users, eq(users.id, sessions.userId))
    .where(
      and(
        inArray(hash, listed(hashes)),
        gt(sessions.expiresAt, Date.now()),
        or(isNull(sessions.userId), eq(users.disabled, false)),
      ),
    );
  return new Map(
    rows.map(({ hash, origin, user, teamIds }) => [
      hash,
      { hash, origin, actor: user ? { ...user, userId: user.id, teamIds } : ADMIN_KEY_ACTOR },
    ]),
  );
}
