import { eq, sql } from "drizzle-orm";
import { Hono } from "hono";
import {
  ADMIN_KEY_ACTOR,
  acceptInvitation,
  invitationItem,
  me,
  previewInvitation,
  signIn,
  signInOptions,
  signInWithKey,
} from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { users } from "../../../schema/tables.ts";
import { forgiveGuesses, slowGuessing } from "../../auth/guesses.ts";
import { ownOrigin } from "../../auth/origin.ts";
import { hashPassword, isPassword } from "../../auth/passwords.ts";
import { PublicRead } from "../../auth/public-read.ts";
import { hashSecret, isAdminKey } from "../../auth/secrets.ts";
import { findSession, newSession } from "../../auth/sessions.ts";
import type { EdgeEnv } from "../../env.ts";
import { commit } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { auditSteps } from "../audit/record.ts";
import { storedOidc } from "../oidc/stored.ts";
import { publicRoute } from "../route.ts";
import { admit, byInvitation, findInvitation } from "./admit.ts";
import { invitationItemOf } from "./invitations.ts";
import { passwordUnchanged, readMe } from "./me.ts";
import { AN_ADMIN_EXISTS } from "./standing.ts";

const anAdminExists = new PublicRead(async (db) => {
  const row = await db
    .select({ found: AN_ADMIN_EXISTS.mapWith(Boolean) })
    .from(sql`(select 1)`)
    .get();
  return row?.found === true;
});

export const signInRoutes = new Hono<EdgeEnv>();

publicRoute(
  signInRoutes,
  { method: "GET", path: "/admin/v1/sign-in", summary: "List the ways to sign in", reply: signInOptions },
  async (c) => {
    const [hasAdmin, oidc, session] = await Promise.all([anAdminExists.get(c), storedOidc.get(c), findSession(c)]);
    const current = session ? await readMe(await openDatabase(c.env), session.actor.userId) : null;
    return { needs_setup: !hasAdmin, oidc: oidc && { name: oidc.settings.name }, me: current };
  },
);

publicRoute(
  signInRoutes,
  { method: "POST", path: "/admin/v1/sign-in", summary: "Sign in with a password", body: signIn, reply: me },
  async (c, { body: { email, password } }) => {
    const origin = ownOrigin(c);
    const db = await openDatabase(c.env);
    const user = await slowGuessing(c, email, async () => {
      const named = await db.select().from(users).where(eq(users.email, email)).get();
      return (await isPassword(password, named?.passwordHash ?? null)) ? (named ?? null) : null;
    });
    const wrong = new ApiError(401, "wrong_password", "The email address or the password is wrong.");
    if (!user) throw wrong;
    await admit(c, origin, { user, summary: "Sign in with a password", steps: [passwordUnchanged(user, wrong)] });
    return await readMe(db, user.id);
  },
);

publicRoute(
  signInRoutes,
  {
    method: "POST",
    path: "/admin/v1/sign-in/admin-key",
    summary: "Sign in with the admin key",
    body: signInWithKey,
    reply: me,
  },
  async (c, { body }) => {
    const origin = ownOrigin(c);
    if (!(await isAdminKey(c.env, await hashSecret(body.admin_key.trim())))) {
      throw new ApiError(401, "invalid_api_key", "That is not the admin key.", { param: "admin_key" });
    }
    const db = await openDatabase(c.env);
    const session = await newSession(c, db, null, origin);
    const change = { actor: ADMIN_KEY_ACTOR, summary: "Sign in with the admin key", target: null };
    await commit(db, [...auditSteps(c, db, change), ...session.writes]);
    session.hand();
    return await readMe(db, null);
  },
);

publicRoute(
  signInRoutes,
  {
    method: "POST",
    path: "/admin/v1/invitations/preview",
    summary: "Show what a link is for",
    body: previewInvitation,
    reply: invitationItem,
  },
  async (c, { body }) => invitationItemOf(await findInvitation(c, body.token)),
);

publicRoute(
  signInRoutes,
  {
    method: "POST",
    path: "/admin/v1/invitations/accept",
    summary: "Use a link to set a password",
    body: acceptInvitation,
    reply: me,
  },
  async (c, { body: { token, password, ...own } }) => {
    const origin = ownOrigin(c);
    const invitation = await findInvitation(c, token);
    const email = invitation.email ?? own.email ?? "";
    if (own.email !== undefined && own.email !== email) {
      throw new ApiError(400, "invalid_value", `Invalid "email": this link is for ${email}.`, { param: "email" });
    }
    const db = await openDatabase(c.env);
    const admission = await byInvitation(db, invitation, { passwordHash: await hashPassword(password) }, own);
    await admit(c, origin, { ...admission, steps: [...admission.steps, ...(await forgiveGuesses(db, email))] });
    return await readMe(db, admission.user.id);
  },
);
