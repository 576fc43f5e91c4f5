import { drizzle } from "drizzle-orm/d1";
import { type Actor, ADMIN_KEY_ACTOR } from "../../schema/access.ts";
import { hashSecret } from "../../schema/hash-secret.ts";
import { readSessions } from "../../schema/read-sessions.ts";

/**
 * Who an open socket's caller is now, or null if they may no longer call. The edge makes `proof`, which holds no
 * secret: the hash of the session, a dot, and the hash of the admin key, each left empty if it was not used.
 */
export async function recheck(
  bindings: { DB: D1Database; LANEWAY_ADMIN_KEY?: string },
  proof: string,
): Promise<Actor | null> {
  const [session, adminKey] = proof.split(".");
  if (adminKey && adminKey !== (await hashSecret(bindings.LANEWAY_ADMIN_KEY ?? ""))) return null;
  if (session) return (await readSessions(drizzle(bindings.DB), [session])).get(session)?.actor ?? null;
  return adminKey ? ADMIN_KEY_ACTOR : null;
}
