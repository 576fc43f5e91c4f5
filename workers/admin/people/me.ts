import { eq, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { Hono } from "hono";
import { z } from "zod";
import { ADMIN_KEY_ACTOR, changePassword, type Me, me } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { invitations, memberships, teams, users } from "../../../schema/tables.ts";
import { slowGuessing } from "../../auth/guesses.ts";
import { hashPassword, isPassword } from "../../auth/passwords.ts";
import { endSession, endSessionsOf, newSession } from "../../auth/sessions.ts";
import type { EdgeEnv } from "../../env.ts";
import { type Condition, commit } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { auditSteps } from "../audit/record.ts";
import { adminRoute, EVERYONE } from "../route.ts";
import type { User } from "./users.ts";

export const meRoutes = new Hono<EdgeEnv>();

adminRoute(
  meRoutes,
  { method: "GET", path: "/admin/v1/me", summary: "Show who is signed in", roles: EVERYONE, reply: me },
  async (c, { actor }) => readMe(await openDatabase(c.env), actor.userId),
);

adminRoute(
  meRoutes,
  {
    method: "POST",
    path: "/admin/v1/me/password",
    summary: "Change one's password",
    roles: EVERYONE,
    body: changePassword,
    reply: me,
  },
  async (c, { actor, body }) => {
    const db = await openDatabase(c.env);
    const session = c.get("session");
    const user = await db.select().from(users).where(eq(users.id, actor.id)).get();
    if (!session || !user?.passwordHash) {
      throw new ApiError(
        409,
        "no_password",
        "You sign in without a password. An admin's reset link can give a person one.",
      );
    }
    const message = 'Invalid "current_password": that is not your password.';
    const wrong = new ApiError(400, "wrong_password", message, { param: "current_password" });
    const check = async () => ((await isPassword(body.current_password, user.passwordHash)) ? user : null);
    if (!(await slowGuessing(c, user.email, check))) throw wrong;
    const passwordHash = await hashPassword(body.new_password);
    const renewed = await newSession(c, db, user.id, session.origin);
    await commit(db, [
      passwordUnchanged(user, wrong),
      db.update(users).set({ passwordHash }).where(eq(users.id, user.id)),
      db.delete(invitations).where(eq(invitations.email, user.email)),
      endSessionsOf(db, user.id),
      ...renewed.writes,
    ]);
    renewed.hand();
    return await readMe(db, user.id);
  },
);

// It writes its own audit entry, so that the bound on a day's changes cannot keep anyone signed in.
adminRoute(
  meRoutes,
  {
    method: "POST",
    path: "/admin/v1/sign-out",
    summary: "Sign out",
    roles: EVERYONE,
    reply: z.object({}),
    readOnly: true,
  },
  async (c, { actor }) => {
    const db = await openDatabase(c.env);
    const session = c.get("session");
    if (session) await endSession(c, db, session, auditSteps(c, db, { actor, summary: "Sign out", target: actor.id }));
    return {};
  },
);

/** A null `userId` is the admin key. */
export async function readMe(db: DrizzleD1Database, userId: string | null): Promise<Me> {
  if (userId === null) {
    const { id, name, role } = ADMIN_KEY_ACTOR;
    return { id, name, role, user_id: null, email: null, has_password: false, teams: [] };
  }
  const [[user], theirs] = await db.batch([
    db.select().from(users).where(eq(users.id, userId)),
    db
      .select({ id: teams.id, name: teams.name })
      .from(memberships)
      .innerJoin(teams, eq(teams.id, memberships.teamId))
      .where(eq(memberships.userId, userId))
      .orderBy(teams.name),
  ]);
  if (!user) throw new ApiError(401, "session_ended", "This account has been removed.");
  const { id, name, role, email, passwordHash } = user;
  return { id, name, role, user_id: id, email, has_password: passwordHash !== null, teams: theirs };
}

/** Checking a password takes long enough for a reset to come between. */
export function passwordUnchanged({ id, passwordHash }: User, otherwise: ApiError): Condition {
  return {
    holds: sql`exists (select 1 from ${users} where id = ${id} and password_hash = ${passwordHash})`,
    otherwise,
  };
}
