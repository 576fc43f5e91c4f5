import { and, desc, eq, gt, isNull, lt, lte, not, or, sql } from "drizzle-orm";
import { Hono } from "hono";
import {
  type Actor,
  createInvitation,
  DEFAULT_TEAM,
  type InvitationItem,
  invitationItem,
  type NewInvitation,
  newInvitation,
} from "../../../schema/access.ts";
import { pageQuery } from "../../../schema/admin.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { invitations, teams, users } from "../../../schema/tables.ts";
import { hashSecret, newSecret } from "../../auth/secrets.ts";
import type { EdgeContext, EdgeEnv } from "../../env.ts";
import { type Condition, commit } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { newId } from "../../storage/ids.ts";
import { isoTime, pageOf, pageSchema } from "../paging.ts";
import { ADMINS, adminRoute } from "../route.ts";
import { AN_ADMIN_EXISTS, allExist } from "./standing.ts";
import { findUser } from "./users.ts";

export type Invitation = typeof invitations.$inferSelect;

const ALL = "/admin/v1/invitations";
const ISSUES = { method: "POST", roles: ADMINS, reply: newInvitation, status: 201 } as const;
/** Of a link that sets up the first admin, or resets a password. */
const LINK_LIFE_S = 86_400;

export const NO_ADMIN_YET: Condition = {
  holds: not(AN_ADMIN_EXISTS),
  otherwise: new ApiError(409, "already_set_up", "There is an admin already. They can invite others."),
};

export const invitationRoutes = new Hono<EdgeEnv>();

adminRoute(
  invitationRoutes,
  { ...ISSUES, path: ALL, summary: "Invite a person", body: createInvitation },
  (c, { actor, body: { email, role, team_ids: teamIds, expires_in_s } }) =>
    issue(c, actor, { kind: "invite", email, role, teamIds }, expires_in_s, [
      emailIsFree(email),
      allExist(teams, teamIds, "team_ids"),
    ]),
);

adminRoute(
  invitationRoutes,
  { ...ISSUES, path: "/admin/v1/setup-link", summary: "Make a link for the first admin" },
  (c, { actor }) =>
    issue(c, actor, { kind: "setup", email: null, role: "admin", teamIds: [DEFAULT_TEAM] }, LINK_LIFE_S, [
      NO_ADMIN_YET,
    ]),
);

adminRoute(
  invitationRoutes,
  { ...ISSUES, path: "/admin/v1/users/:id/reset", summary: "Make a link that resets a password" },
  async (c, { actor }) => {
    const { email, role, team_ids: teamIds } = await findUser(await openDatabase(c.env), c.req.param("id"));
    return await issue(c, actor, { kind: "reset", email, role, teamIds }, LINK_LIFE_S, []);
  },
);

adminRoute(
  invitationRoutes,
  {
    method: "GET",
    path: ALL,
    summary: "List open invitations",
    roles: ADMINS,
    query: pageQuery,
    reply: pageSchema(invitationItem),
  },
  async (c, { query: { limit, cursor } }) => {
    const rows = await (await openDatabase(c.env))
      .select()
      .from(invitations)
      .where(and(gt(invitations.expiresAt, Date.now()), cursor ? lt(invitations.id, cursor) : undefined))
      .orderBy(desc(invitations.id))
      .limit(limit + 1);
    return pageOf(rows.map(invitationItemOf), limit);
  },
);

adminRoute(
  invitationRoutes,
  { method: "DELETE", path: `${ALL}/:id`, summary: "Withdraw an invitation", roles: ADMINS, reply: invitationItem },
  async (c) => {
    const [row] = await (await openDatabase(c.env))
      .delete(invitations)
      .where(eq(invitations.id, c.req.param("id") ?? ""))
      .returning();
    if (row) return invitationItemOf(row);
    throw new ApiError(404, "invitation_not_found", `No invitation has that id. GET ${ALL} lists them.`);
  },
);

export function emailIsFree(email: string): Condition {
  const message = "A person has that email address already. An admin can reset their password.";
  return {
    holds: sql`not exists (select 1 from ${users} where email = ${email})`,
    otherwise: new ApiError(409, "account_exists", message, { param: "email" }),
  };
}

export function invitationItemOf({ id, kind, email, role, teamIds, createdAt, expiresAt }: Invitation): InvitationItem {
  return { id, kind, email, role, team_ids: teamIds, created_at: isoTime(createdAt), expires_at: isoTime(expiresAt) };
}

/** The new link replaces any earlier one for the same person. */
async function issue(
  c: EdgeContext,
  actor: Actor,
  terms: Pick<Invitation, "kind" | "email" | "role" | "teamIds">,
  lifeS: number,
  conditions: Condition[],
): Promise<NewInvitation> {
  const db = await openDatabase(c.env);
  const token = newSecret("invitation");
  const createdAt = Date.now();
  const made = { createdBy: actor.userId, createdAt, expiresAt: createdAt + lifeS * 1000 };
  const row = { id: newId("invite"), hash: await hashSecret(token), ...terms, ...made };
  const earlier = terms.email === null ? isNull(invitations.email) : eq(invitations.email, terms.email);
  await commit(db, [
    ...conditions,
    db.delete(invitations).where(or(earlier, lte(invitations.expiresAt, createdAt))),
    db.insert(invitations).values(row),
  ]);
  // In the fragment, the token reaches no server's log and no Referer.
  return { ...invitationItemOf(row), token, path: `/${terms.kind === "setup" ? "setup" : "invite"}#${token}` };
}
