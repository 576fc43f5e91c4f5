import { and, eq, type SQL } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import type { Actor, KeyItem } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { apiKeys } from "../../../schema/tables.ts";
import { isoTime, isoTimeOrNull } from "../paging.ts";

export type StoredKey = typeof apiKeys.$inferSelect;

export function keysOf({ role, id }: Actor): SQL | undefined {
  return role === "admin" ? undefined : eq(apiKeys.userId, id);
}

/** Another person's key is not found. */
export async function findKey(db: DrizzleD1Database, actor: Actor, id = "", param?: string): Promise<StoredKey> {
  const row = await db
    .select()
    .from(apiKeys)
    .where(and(eq(apiKeys.id, id), keysOf(actor)))
    .get();
  if (row) return row;
  const message = 'No key has that id. GET /admin/v1/keys and "laneway key list" list them.';
  throw new ApiError(404, "key_not_found", message, param ? { param } : {});
}

export function keyItemOf(row: StoredKey): KeyItem {
  return {
    id: row.id,
    name: row.name,
    hint: row.hint,
    team_id: row.teamId,
    user_id: row.userId,
    models: row.models,
    routes: row.routes,
    max_priority: row.maxPriority,
    privacy: row.privacy,
    policy: row.policy,
    limits: row.limits,
    managed: row.managed,
    created_at: isoTime(row.createdAt),
    expires_at: isoTimeOrNull(row.expiresAt),
    overlap_until: (row.overlapUntil ?? 0) > Date.now() ? isoTimeOrNull(row.overlapUntil) : null,
    revoked_at: isoTimeOrNull(row.revokedAt),
  };
}
