import { and, asc, eq, getTableColumns, gt, inArray, type SQL, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { Hono } from "hono";
import { type Actor, patchUser, type UserItem, userItem, userQuery } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { teamIdsOfUser } from "../../../schema/read-sessions.ts";
import { apiKeys, invitations, memberships, teams, users } from "../../../schema/tables.ts";
import { forgetCallers } from "../../auth/callers.ts";
import { endSessionsOf } from "../../auth/sessions.ts";
import type { EdgeEnv } from "../../env.ts";
import { commit, type Step } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { isoTime, isoTimeOrNull, pageOf, pageSchema } from "../paging.ts";
import { ADMINS, adminRoute } from "../route.ts";
import { AN_ADMIN_EXISTS, allExist, endWhatLapsed, joinTeams, revokeAdminsKeys } from "./standing.ts";

export type User = typeof users.$inferSelect;

const ONE = { path: "/admin/v1/users/:id", roles: ADMINS, reply: userItem };

export const userRoutes = new Hono<EdgeEnv>();

adminRoute(
  userRoutes,
  {
    method: "GET",
    path: "/admin/v1/users",
    summary: "List people",
    roles: ADMINS,
    query: userQuery,
    reply: pageSchema(userItem),
  },
  async (c, { query: { limit, cursor, team_id } }) => {
    const db = await openDatabase(c.env);
    const members = (teamId: string) =>
      db.select({ id: memberships.userId }).from(memberships).where(eq(memberships.teamId, teamId));
    const which = and(
      cursor ? gt(users.id, cursor) : undefined,
      team_id ? inArray(users.id, members(team_id)) : undefined,
    );
    return pageOf(await readUsers(db, which, limit + 1), limit);
  },
);

adminRoute(userRoutes, { ...ONE, method: "GET", summary: "Show a person" }, async (c) =>
  findUser(await openDatabase(c.env), c.req.param("id")),
);

adminRoute(
  userRoutes,
  { ...ONE, method: "PATCH", summary: "Change a person", body: patchUser },
  async (c, { actor, body: { team_ids, ...fields } }) => {
    const db = await openDatabase(c.env);
    const { id, role } = await findUser(db, c.req.param("id"));
    const steps: Step[] = [
      db
        .update(users)
        .set({ id, ...fields })
        .where(eq(users.id, id)),
    ];
    if (fields.disabled) steps.push(endSessionsOf(db, id));
    if (role === "admin" && (fields.role ?? role) !== role) steps.push(revokeAdminsKeys(db, id));
    if (team_ids) {
      const leave = db.delete(memberships).where(eq(memberships.userId, id));
      steps.push(allExist(teams, team_ids, "team_ids"), leave, joinTeams(db, id, team_ids));
    }
    await changeUser(db, actor, id, steps);
    return await findUser(db, id);
  },
);

adminRoute(userRoutes, { ...ONE, method: "DELETE", summary: "Remove a person" }, async (c, { actor }) => {
  const db = await openDatabase(c.env);
  const user = await findUser(db, c.req.param("id"));
  await changeUser(db, actor, user.id, [
    db.delete(users).where(eq(users.id, user.id)),
    db.delete(memberships).where(eq(memberships.userId, user.id)),
    db.delete(invitations).where(eq(invitations.email, user.email)),
    endSessionsOf(db, user.id),
  ]);
  return user;
});

export async function findUser(db: DrizzleD1Database, id = ""): Promise<UserItem> {
  const [user] = await readUsers(db, eq(users.id, id), 1);
  if (user) return user;
  throw noSuchUser();
}

async function changeUser(db: DrizzleD1Database, actor: Actor, id: string, steps: Step[]): Promise<void> {
  const exists = { holds: sql`exists (select 1 from ${users} where id = ${id})`, otherwise: noSuchUser() };
  const message = "Nothing was changed: this would leave no admin. Make another first, or use the admin key.";
  const keepsAdmin = { holds: AN_ADMIN_EXISTS, otherwise: new ApiError(409, "last_admin", message) };
  // Whoever holds the admin key can always make a new admin, and may have to remove the only one.
  const after = actor.userId === null ? [] : [keepsAdmin];
  await commit(db, [exists, ...steps, ...after, ...endWhatLapsed(db, eq(apiKeys.userId, id))]);
  forgetCallers(({ userId }) => userId === id);
}

async function readUsers(db: DrizzleD1Database, which: SQL | undefined, limit: number): Promise<UserItem[]> {
  const rows = await db
    .select({ ...getTableColumns(users), teamIds: teamIdsOfUser() })
    .from(users)
    .where(which)
    .orderBy(asc(users.id))
    .limit(limit);
  return rows.map((row) => ({
    id: row.id,
    name: row.name,
    email: row.email,
    role: row.role,
    team_ids: row.teamIds,
    disabled: row.disabled,
    has_password: row.passwordHash !== null,
    has_oidc: row.oidcSubject !== null,
    created_at: isoTime(row.createdAt),
    signed_in_at: isoTimeOrNull(row.signedInAt),
  }));
}

function noSuchUser(): ApiError {
  return new ApiError(404, "user_not_found", "No person has that id. GET /admin/v1/users lists them.");
}
