import { inArray } from "drizzle-orm";
import { ApiError } from "../../schema/api-error.ts";
import { listed } from "../../schema/read-sessions.ts";
import { providers } from "../../schema/tables.ts";
import { SecretLookup } from "../auth/secret-lookup.ts";
import { bearerOf, hashSecret, looksLike } from "../auth/secrets.ts";
import type { EdgeContext } from "../env.ts";

const MAX_REMEMBERED = 10_000;

type Host = Pick<typeof providers.$inferSelect, "id" | "name" | "ownerId" | "approved" | "allowedModels">;

const credentials = new SecretLookup<Host>(async (db, hashes) => {
  const { id, name, ownerId, approved, allowedModels, credentialHash: hash } = providers;
  const rows = await db
    .select({ id, name, ownerId, approved, allowedModels, hash })
    .from(providers)
    .where(inArray(hash, listed(hashes)));
  return new Map(rows.map(({ hash, ...host }) => [hash ?? "", host]));
});

/** For an outage of the database. A host that was removed meanwhile is still turned away, by its coordinator. */
const remembered = new Map<string, Host>();

export async function callingHost(c: EdgeContext): Promise<Host & { remembered?: true }> {
  const credential = bearerOf(c.req.raw) ?? "";
  if (!looksLike("host", credential)) throw badCredential();
  const hash = await hashSecret(credential);
  let found: Host | null;
  try {
    found = await credentials.find(c, hash);
  } catch (error) {
    const known = remembered.get(hash);
    if (known) return { ...known, remembered: true };
    throw error;
  }
  remembered.delete(hash);
  if (!found) throw badCredential();
  if (remembered.size >= MAX_REMEMBERED) remembered.delete(remembered.keys().next().value ?? "");
  remembered.set(hash, found);
  return found;
}

function badCredential(): ApiError {
  return new ApiError(401, "invalid_credential", "The edge does not know this host's credential.");
}
