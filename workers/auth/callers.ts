import { eq } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { ADMIN_KEY_ACTOR, DEFAULT_TEAM, type RouteKind } from "../../schema/access.ts";
import type { Privacy } from "../../schema/catalogue.ts";
import type { Limits } from "../../schema/limits.ts";
import type { Priority } from "../../schema/names.ts";
import { teams } from "../../schema/tables.ts";
import type { EdgeContext } from "../env.ts";
import { KeyCache } from "./key-cache.ts";
import { readCallersByHash } from "./read-callers.ts";
import { SecretLookup } from "./secret-lookup.ts";
import { hashSecret, isAdminKey, looksLike } from "./secrets.ts";

/** Whom an inference request is served and charged as. */
export interface Caller {
  /** The key's. */
  id: string;
  teamId: string;
  userId: string | null;
  /** Null allows every model. */
  models: string[] | null;
  /** Null allows every kind but `metrics`. */
  routes: RouteKind[] | null;
  maxPriority: Priority;
  privacy: Privacy;
  /** Null lets each request choose. */
  policy: string | null;
  /** Null when there are none. */
  limits: Limits | null;
  teamLimits: Limits | null;
  keepContent: boolean;
  expiresAt: number | null;
}

const keys = new SecretLookup(readCallersByHash);
const adminKey = new SecretLookup(async (db) => new Map([[ADMIN_KEY_ACTOR.id, await readAdminCaller(db)]]));
const cache = new KeyCache<Caller, EdgeContext>({ read, behind: (c, work) => c.executionCtx.waitUntil(work) });

/** With no promise for a key that is in use. The key may have expired. */
export function findCaller(c: EdgeContext, key: string): Caller | Promise<Caller | null> {
  return cache.get(c, key);
}

/** Makes a change to keys, people or teams immediate in this isolate. Others follow as their caches age. */
export function forgetCallers(changed: (caller: Caller) => boolean): void {
  cache.forget(changed);
}

/** The admin key is in the default team, and under that team's limits. */
export async function readAdminCaller(db: DrizzleD1Database): Promise<Caller> {
  const team = await db.select().from(teams).where(eq(teams.id, DEFAULT_TEAM)).get();
  return {
    id: ADMIN_KEY_ACTOR.id,
    teamId: DEFAULT_TEAM,
    userId: null,
    models: null,
    routes: null,
    maxPriority: "high",
    privacy: "any",
    policy: null,
    limits: null,
    teamLimits: team?.limits ?? null,
    keepContent: team?.keepContent ?? false,
    expiresAt: null,
  };
}

async function read(c: EdgeContext, key: string, known: boolean): Promise<Caller | null> {
  const hash = await hashSecret(key);
  if (await isAdminKey(c.env, hash)) return await adminKey.findNow(c, ADMIN_KEY_ACTOR.id);
  if (!looksLike("key", key)) return null;
  return await (known ? keys.findNow(c, hash) : keys.find(c, hash));
}
