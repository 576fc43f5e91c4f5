import { type Actor, ADMIN_KEY_ACTOR, type RouteKind } from "../../schema/access.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { EdgeContext } from "../env.ts";
import { findCaller } from "./callers.ts";
import { accept, keyOf, requireKind } from "./guards.ts";
import { requireOrigin } from "./origin.ts";
import { hashSecret, isAdminKey } from "./secrets.ts";
import { findSession } from "./sessions.ts";

/** Who makes an admin call: the admin key, a person who is signed in, or an API key that has `keyKind`. */
export async function identify(c: EdgeContext, keyKind?: RouteKind): Promise<Actor> {
  const key = keyOf(c.req.raw);
  if (key !== null) return await identifyKey(c, key, keyKind);
  const session = await findSession(c);
  if (session === undefined) {
    throw new ApiError(401, "missing_api_key", 'Sign in, or add the header "Authorization: Bearer ADMIN_KEY".');
  }
  if (session === null) throw new ApiError(401, "session_ended", "The session has ended. Sign in again.");
  requireOrigin(c, session.origin);
  c.set("session", session);
  return session.actor;
}

/** What `recheck` takes to tell whether the caller of an admin route may go on. */
export async function proofOf(c: EdgeContext, { userId }: Actor): Promise<string> {
  const adminKey = userId === null ? await hashSecret(c.env.LANEWAY_ADMIN_KEY ?? "") : "";
  return `${c.get("session")?.hash ?? ""}.${adminKey}`;
}

async function identifyKey(c: EdgeContext, key: string, keyKind: RouteKind | undefined): Promise<Actor> {
  if (await isAdminKey(c.env, await hashSecret(key))) return ADMIN_KEY_ACTOR;
  const caller = accept(await findCaller(c, key), key);
  if (!keyKind) throw new ApiError(403, "admin_required", "This route needs the admin key, or a person signed in.");
  requireKind(caller, keyKind);
  return { id: caller.id, name: caller.id, role: "member", userId: null, teamIds: [] };
}
