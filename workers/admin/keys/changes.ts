import { eq, sql } from "drizzle-orm";
import type { z } from "zod";
import {
  type Actor,
  type createKey,
  DEFAULT_TEAM,
  type KeyItem,
  type KeyPatch,
  type NewKey,
} from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { apiKeys, teams, users } from "../../../schema/tables.ts";
import { forgetCallers } from "../../auth/callers.ts";
import { mayHoldKey } from "../../auth/read-callers.ts";
import { hashSecret, newSecret } from "../../auth/secrets.ts";
import type { EdgeBindings } from "../../env.ts";
import { type Condition, commit, type Step, withConditions } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { newId } from "../../storage/ids.ts";
import { transact } from "../catalogue/transact.ts";
import { allExist } from "../people/standing.ts";
import { findKey, keyItemOf, type StoredKey } from "./stored.ts";
import { loosened, type Terms, termsIn, USUAL_TERMS } from "./terms.ts";

const HINT_CHARS = 4;
const MAX_KEYS_EACH = 200;

export async function makeKey(bindings: EdgeBindings, actor: Actor, body: z.infer<typeof createKey>): Promise<NewKey> {
  const db = await openDatabase(bindings);
  const isAdmin = actor.role === "admin";
  const createdAt = Date.now();
  const terms = { ...USUAL_TERMS, ...termsIn(body, createdAt) };
  const userId = body.user_id === undefined ? actor.userId : body.user_id;
  if (!isAdmin && userId !== actor.userId) throw forbidden("user_id");
  if (!isAdmin) refuseLoosening(terms, USUAL_TERMS);
  const teamId = body.team_id ?? (isAdmin ? DEFAULT_TEAM : onlyTeamOf(actor));
  const { key, ...secret } = await newKeySecret();
  const row = { id: newId("key"), name: body.name, ...secret, ...terms, teamId, userId, managed: isAdmin, createdAt };
  // To anyone else, a team that does not exist looks like one that they are not in.
  const checks = isAdmin ? [allExist(teams, [teamId], "team_id")] : [roomForKey(actor)];
  if (userId !== null) checks.push(allExist(users, [userId], "user_id"), ownerIsInTeam(userId, teamId));
  await commitWithPolicy(bindings, terms.policy, [...checks, db.insert(apiKeys).values(row)]);
  return { ...keyItemOf({ ...row, revokedAt: null, previousHash: null, overlapUntil: null, revision: 0 }), key };
}

export async function changeKey(bindings: EdgeBindings, actor: Actor, id: string, patch: KeyPatch): Promise<KeyItem> {
  const stored = await findKey(await openDatabase(bindings), actor, id);
  const terms = termsIn(patch, Date.now());
  if (actor.role !== "admin") refuseLoosening({ ...stored, ...terms }, stored.managed ? stored : USUAL_TERMS);
  const managed = stored.managed || (actor.role === "admin" && Object.keys(terms).length > 0);
  return keyItemOf(await replace(bindings, stored, { ...terms, name: patch.name ?? stored.name, managed }));
}

/** The key keeps its id, and with it its limits and its usage. A secret from an earlier rotation stops at once. */
export async function rotate(bindings: EdgeBindings, actor: Actor, id: string, overlapS: number): Promise<NewKey> {
  const stored = await findKey(await openDatabase(bindings), actor, id);
  if (stored.expiresAt !== null && stored.expiresAt <= Date.now()) {
    throw new ApiError(
      409,
      "key_expired",
      'The key has expired. Give it a later "expires_at" first, or make a new one.',
    );
  }
  const { key, ...secret } = await newKeySecret();
  const overlap = { previousHash: overlapS > 0 ? stored.hash : null, overlapUntil: Date.now() + overlapS * 1000 };
  return { ...keyItemOf(await replace(bindings, stored, { ...secret, ...overlap })), key };
}

export async function revoke(bindings: EdgeBindings, actor: Actor, id: string): Promise<KeyItem> {
  const db = await openDatabase(bindings);
  const stored = await findKey(db, actor, id);
  const revokedAt = stored.revokedAt ?? Date.now();
  await db.update(apiKeys).set({ revokedAt }).where(eq(apiKeys.id, id));
  forgetCallers((caller) => caller.id === id);
  return keyItemOf({ ...stored, revokedAt });
}

/** Only if the key is still as it was judged, or its owner could undo what an admin has just set. */
async function replace(bindings: EdgeBindings, stored: StoredKey, fields: Partial<StoredKey>): Promise<StoredKey> {
  const { id, revision, revokedAt } = stored;
  if (revokedAt !== null) throw new ApiError(409, "key_revoked", "The key is revoked, for good. Make a new one.");
  const db = await openDatabase(bindings);
  await commitWithPolicy(bindings, fields.policy ?? null, [
    {
      holds: sql`exists (select 1 from ${apiKeys} where id = ${id} and revision = ${revision} and revoked_at is null)`,
      otherwise: new ApiError(409, "key_changed", "Another change to this key came first. Look at it, and try again."),
    },
    db
      .update(apiKeys)
      .set({ ...fields, revision: revision + 1 })
      .where(eq(apiKeys.id, id)),
  ]);
  forgetCallers((caller) => caller.id === id);
  return { ...stored, ...fields };
}

/** In step with the catalogue, so that the policy cannot be deleted between the check and the write. */
async function commitWithPolicy(bindings: EdgeBindings, policy: string | null, steps: Step[]): Promise<void> {
  const db = await openDatabase(bindings);
  if (policy === null) return await commit(db, steps);
  await withConditions(db, steps, (writes) =>
    transact(bindings, async ({ catalogue }) => {
      if (catalogue.policies.has(policy)) return { writes, result: null };
      const message = `Invalid "policy": there is no policy named "${policy}". GET /admin/v1/policies lists them.`;
      throw new ApiError(400, "invalid_value", message, { param: "policy" });
    }),
  );
}

async function newKeySecret(): Promise<{ key: string; hash: string; hint: string }> {
  const key = newSecret("key");
  return { key, hash: await hashSecret(key), hint: key.slice(-HINT_CHARS) };
}

function onlyTeamOf({ teamIds: [first, ...others] }: Actor): string {
  if (first === undefined) throw new ApiError(403, "no_team", "You are in no team, and a key needs one. Ask an admin.");
  if (others.length === 0) return first;
  const message = 'The field "team_id" is required, since you are in several teams. GET /admin/v1/teams lists them.';
  throw new ApiError(400, "missing_required_parameter", message, { param: "team_id" });
}

function ownerIsInTeam(userId: string, teamId: string): Condition {
  const message = 'Invalid "team_id": it must be one of the teams of the key\'s owner.';
  return {
    holds: mayHoldKey(userId, teamId),
    otherwise: new ApiError(403, "not_in_team", message, { param: "team_id" }),
  };
}

function roomForKey({ id }: Actor): Condition {
  return {
    holds: sql`(select count(*) from ${apiKeys} where user_id = ${id} and revoked_at is null) < ${MAX_KEYS_EACH}`,
    otherwise: new ApiError(
      409,
      "too_many_keys",
      `You have ${MAX_KEYS_EACH} keys, which is the most. Revoke one first.`,
    ),
  };
}

function refuseLoosening(terms: Terms, ceiling: Terms): void {
  const param = loosened(terms, ceiling);
  if (param !== undefined) throw forbidden(param);
}

function forbidden(param: string): ApiError {
  return new ApiError(403, "forbidden_parameter", `Only an admin can give a key that "${param}".`, { param });
}
