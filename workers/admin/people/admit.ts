import { and, eq, gt, inArray, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import type { Role } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { listed } from "../../../schema/read-sessions.ts";
import { invitations, users } from "../../../schema/tables.ts";
import { SecretLookup } from "../../auth/secret-lookup.ts";
import { hashSecret, looksLike } from "../../auth/secrets.ts";
import { endSessionsOf, newSession } from "../../auth/sessions.ts";
import type { EdgeContext } from "../../env.ts";
import { commit, type Step } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { newId } from "../../storage/ids.ts";
import { auditSteps, withinDailyBound } from "../audit/record.ts";
import { emailIsFree, type Invitation, NO_ADMIN_YET } from "./invitations.ts";
import { joinTeams } from "./standing.ts";
import type { User } from "./users.ts";

/** How a person will prove who they are from now on. */
export type Credential = { passwordHash: string } | { oidcIssuer: string; oidcSubject: string };

/** Who comes in, and what must be checked and written for that. */
export interface Admission {
  user: Pick<User, "id" | "name" | "role">;
  summary: string;
  /** For the audit entry. */
  fields?: object;
  steps: Step[];
}

export interface Newcomer {
  name: string;
  email: string;
  role: Role;
  teamIds: string[];
}

const lookup = new SecretLookup<Invitation>(async (db, hashes) => {
  const open = and(inArray(invitations.hash, listed(hashes)), gt(invitations.expiresAt, Date.now()));
  return new Map((await db.select().from(invitations).where(open)).map((row) => [row.hash, row]));
});

export async function findInvitation(c: EdgeContext, token: string): Promise<Invitation> {
  const found = looksLike("invitation", token) ? await lookup.find(c, await hashSecret(token)) : null;
  if (found) return found;
  throw invalidInvitation();
}

/** Opens a session for a page at `origin`, in one commit with the admission and its audit entry. */
export async function admit(
  c: EdgeContext,
  origin: string,
  { user, summary, fields, steps }: Admission,
): Promise<void> {
  const db = await openDatabase(c.env);
  const session = await newSession(c, db, user.id, origin);
  const enabled = {
    holds: sql`exists (select 1 from ${users} where id = ${user.id} and not disabled)`,
    otherwise: new ApiError(403, "account_disabled", "This account is disabled. Ask an admin."),
  };
  const entry = auditSteps(c, db, { actor: user, summary, target: user.id, fields });
  await commit(db, [...steps, enabled, ...withinDailyBound(user), ...entry, ...session.writes]);
  session.hand();
}

export function asNewcomer(
  db: DrizzleD1Database,
  newcomer: Newcomer,
  credential: Credential,
  summary: string,
): Admission {
  const { teamIds, ...person } = newcomer;
  const user = { id: newId("user"), ...person, ...credential, createdAt: Date.now() };
  return {
    user,
    summary,
    fields: { ...person, team_ids: teamIds },
    steps: [emailIsFree(user.email), db.insert(users).values(user), joinTeams(db, user.id, teamIds)],
  };
}

/** Uses the invitation up. `own` is what its holder says of themselves. */
export async function byInvitation(
  db: DrizzleD1Database,
  invitation: Invitation,
  credential: Credential,
  own: { name?: string | undefined; email?: string | undefined },
): Promise<Admission> {
  const { id, kind, role, teamIds } = invitation;
  const email = invitation.email ?? own.email;
  if (email === undefined) {
    throw new ApiError(400, "missing_required_parameter", 'The field "email" is required.', { param: "email" });
  }
  const admission =
    kind === "reset"
      ? await asReturning(db, email, credential)
      : asNewcomer(db, { name: own.name ?? email, email, role, teamIds }, credential, "Accept an invitation");
  const unused = { holds: sql`exists (select 1 from ${invitations} where id = ${id})`, otherwise: invalidInvitation() };
  const useUp = [
    unused,
    ...(kind === "setup" ? [NO_ADMIN_YET] : []),
    db.delete(invitations).where(eq(invitations.id, id)),
  ];
  return { ...admission, steps: [...useUp, ...admission.steps] };
}

async function asReturning(db: DrizzleD1Database, email: string, credential: Credential): Promise<Admission> {
  const user = await db.select().from(users).where(eq(users.email, email)).get();
  if (!user) throw invalidInvitation();
  // Whichever credential they had may be the reason for the reset.
  const only = { passwordHash: null, oidcIssuer: null, oidcSubject: null, ...credential };
  const steps = [db.update(users).set(only).where(eq(users.id, user.id)), endSessionsOf(db, user.id)];
  return { user, summary: "Use a reset link", steps };
}

function invalidInvitation(): ApiError {
  const message = "This link is wrong, used up, withdrawn or expired. Ask an admin for a new one.";
  return new ApiError(400, "invalid_invitation", message, { param: "token" });
}
