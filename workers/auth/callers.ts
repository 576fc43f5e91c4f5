import { and, eq, isNull } from "drizzle-orm";
import type { Privacy } from "../../schema/catalogue.ts";
import type { Priority } from "../../schema/names.ts";
import { apiKeys } from "../../schema/tables.ts";
import type { EdgeBindings, EdgeContext } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import { hashSecret, looksLike } from "./secrets.ts";

/** A key is read again behind a request after the first time, and before one after the second. */
const REFRESH_MS = 2000;
const TRUST_MS = 4000;
const MAX_CACHED_KEYS = 10_000;

export interface Caller {
  id: string;
  admin: boolean;
  /** Null allows every model. */
  models: string[] | null;
  maxPriority: Priority;
  privacy: Privacy;
  /** Null lets each request choose. */
  policy: string | null;
}

interface Entry {
  caller: Caller;
  readAt: number;
  refreshing: boolean;
}

const ADMIN: Caller = { id: "admin", admin: true, models: null, maxPriority: "high", privacy: "any", policy: null };

// Plain values only: a promise made for one request may never settle for another.
const cache = new Map<string, Entry>();
let forgottenAt = 0;

export function findCaller(c: EdgeContext, key: string): Caller | Promise<Caller | null> {
  const entry = cache.get(key);
  const ageMs = entry ? Date.now() - entry.readAt : TRUST_MS;
  if (!entry || ageMs >= TRUST_MS) return refresh(c.env, key);
  if (ageMs >= REFRESH_MS && !entry.refreshing) {
    entry.refreshing = true;
    // If this fails, the read that a later request waits for reports it.
    c.executionCtx.waitUntil(refresh(c.env, key).catch(() => {}));
  }
  return entry.caller;
}

/** Makes a revocation immediate in this isolate. Others follow within `TRUST_MS`. */
export function forgetCallers(): void {
  forgottenAt = Date.now();
  cache.clear();
}

async function refresh(bindings: EdgeBindings, key: string): Promise<Caller | null> {
  const readAt = Date.now();
  const caller = await read(bindings, key);
  cache.delete(key);
  if (caller && readAt > forgottenAt) cache.set(key, { caller, readAt, refreshing: false });
  if (cache.size > MAX_CACHED_KEYS) cache.delete(cache.keys().next().value ?? "");
  return caller;
}

async function read(bindings: EdgeBindings, key: string): Promise<Caller | null> {
  const hash = await hashSecret(key);
  // Comparing hashes leaks nothing of the key through timing.
  if (bindings.LANEWAY_ADMIN_KEY && hash === (await hashSecret(bindings.LANEWAY_ADMIN_KEY))) return ADMIN;
  if (!looksLike("key", key)) return null;
  const db = await openDatabase(bindings);
  const { id, models, maxPriority, privacy, policy } = apiKeys;
  const row = await db
    .select({ id, models, maxPriority, privacy, policy })
    .from(apiKeys)
    .where(and(eq(apiKeys.hash, hash), isNull(apiKeys.revokedAt)))
    .get();
  return row ? { ...row, admin: false } : null;
}
