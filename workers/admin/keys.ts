import { desc, eq, lt, sql } from "drizzle-orm";
import { Hono } from "hono";
import { createKey, type KeyItem, pageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { apiKeys } from "../../schema/tables.ts";
import { forgetCallers } from "../auth/callers.ts";
import { hashSecret, newSecret } from "../auth/secrets.ts";
import type { EdgeEnv } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { openDatabase } from "../storage/database.ts";
import { newId } from "../storage/ids.ts";
import { transact } from "./catalogue/transact.ts";
import { isoTime, pageOf } from "./paging.ts";

const HINT_CHARS = 4;

export const keyRoutes = new Hono<EdgeEnv>();

keyRoutes.post("/", async (c) => {
  const { name, models, max_priority, privacy, policy } = await readSettings(c.req.raw, createKey);
  const key = newSecret("key");
  const row = {
    id: newId("key"),
    name,
    hash: await hashSecret(key),
    hint: key.slice(-HINT_CHARS),
    models: models ?? null,
    maxPriority: max_priority,
    createdAt: Date.now(),
    revokedAt: null,
    privacy,
    policy: policy ?? null,
  };
  if (policy === undefined) await (await openDatabase(c.env)).insert(apiKeys).values(row);
  else {
    // In step with the catalogue, so that the policy cannot be deleted between the check and the insert.
    await transact(c.env, async ({ catalogue }, db) => {
      if (catalogue.policies.has(policy)) return { writes: [db.insert(apiKeys).values(row)], result: null };
      const message = `Invalid "policy": there is no policy named "${policy}". GET /admin/v1/policies lists them.`;
      throw new ApiError(400, "invalid_value", message, { param: "policy" });
    });
  }
  return c.json({ ...itemOf(row), key }, 201);
});

keyRoutes.get("/", async (c) => {
  const { limit, cursor } = validate(pageQuery, c.req.query());
  const db = await openDatabase(c.env);
  const before = cursor ? lt(apiKeys.id, cursor) : undefined;
  const rows = await db
    .select()
    .from(apiKeys)
    .where(before)
    .orderBy(desc(apiKeys.id))
    .limit(limit + 1);
  return c.json(pageOf(rows.map(itemOf), limit));
});

keyRoutes.delete("/:id", async (c) => {
  const db = await openDatabase(c.env);
  const [row] = await db
    .update(apiKeys)
    .set({ revokedAt: sql`coalesce(${apiKeys.revokedAt}, ${Date.now()})` })
    .where(eq(apiKeys.id, c.req.param("id")))
    .returning();
  if (!row)
    throw new ApiError(
      404,
      "key_not_found",
      'No key has that id. GET /admin/v1/keys and "laneway key list" list them.',
    );
  forgetCallers();
  return c.json(itemOf(row));
});

function itemOf(
  row: Pick<
    typeof apiKeys.$inferSelect,
    "id" | "name" | "hint" | "models" | "maxPriority" | "privacy" | "policy" | "createdAt" | "revokedAt"
  >,
): KeyItem {
  return {
    id: row.id,
    name: row.name,
    hint: row.hint,
    models: row.models,
    max_priority: row.maxPriority,
    privacy: row.privacy,
    policy: row.policy,
    created_at: isoTime(row.createdAt),
    revoked_at: row.revokedAt === null ? null : isoTime(row.revokedAt),
  };
}
