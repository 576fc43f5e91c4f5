import { and, eq, gt } from "drizzle-orm";
import type { OidcSettings } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { invitations, users } from "../../../schema/tables.ts";
import type { EdgeContext } from "../../env.ts";
import { openDatabase } from "../../storage/database.ts";
import { type Admission, asNewcomer, byInvitation, findInvitation } from "../people/admit.ts";
import type { Identity } from "./provider.ts";

/** Who the identity is here. A person is their issuer and subject; an address counts only once, and only if verified. */
export async function admissionOf(
  c: EdgeContext,
  settings: OidcSettings,
  { issuer, subject, name, verifiedEmail: email }: Identity,
  token: string | undefined,
): Promise<Admission> {
  const db = await openDatabase(c.env);
  const credential = { oidcIssuer: issuer, oidcSubject: subject };
  const known = await db
    .select()
    .from(users)
    .where(and(eq(users.oidcIssuer, issuer), eq(users.oidcSubject, subject)))
    .get();
  if (known) return { user: known, summary: "Sign in with OIDC", steps: [] };

  // Holding the link is the proof, as it is for setting a password. It names the address, unless it is for set-up.
  const held = token === undefined ? null : await findInvitation(c, token);
  if (held && (held.email ?? email)) return await byInvitation(db, held, credential, { name, email });
  if (email === undefined) throw refusal("email_unverified");

  const [[namesake], [invited]] = await db.batch([
    db.select().from(users).where(eq(users.email, email)),
    db
      .select()
      .from(invitations)
      .where(and(eq(invitations.email, email), eq(invitations.kind, "invite"), gt(invitations.expiresAt, Date.now()))),
  ]);
  // The provider has given a person's address to someone else.
  if (namesake?.oidcIssuer === issuer) throw refusal("account_exists");
  if (namesake) {
    const link = db.update(users).set(credential).where(eq(users.id, namesake.id));
    return { user: namesake, summary: "Link an OIDC identity", fields: { issuer }, steps: [link] };
  }
  if (invited) return await byInvitation(db, invited, credential, { name });
  if (!settings.allowed_domains.includes(email.slice(email.indexOf("@") + 1))) throw refusal("not_invited");
  const newcomer = { name: name ?? email, email, role: settings.default_role, teamIds: settings.default_team_ids };
  return asNewcomer(db, newcomer, credential, "Join from an allowed domain");
}

/** The page that the browser returns to has the words for each code. */
export function refusal(code: string): ApiError {
  return new ApiError(403, code, `The sign-in was refused: ${code}.`);
}
