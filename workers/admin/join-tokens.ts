import { desc, eq, lt } from "drizzle-orm";
import { Hono } from "hono";
import { pageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { createJoinToken, type JoinTokenItem } from "../../schema/hosts.ts";
import { installLine } from "../../schema/install.ts";
import { joinTokens } from "../../schema/tables.ts";
import { hashSecret, newSecret } from "../auth/secrets.ts";
import type { EdgeEnv } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { openDatabase } from "../storage/database.ts";
import { newId } from "../storage/ids.ts";
import { isoTime, pageOf } from "./paging.ts";

export const joinTokenRoutes = new Hono<EdgeEnv>();

joinTokenRoutes.post("/", async (c) => {
  const {
    uses,
    expires_in_s,
    labels = {},
    allowed_models,
    requires_approval = false,
    owner_id,
  } = await readSettings(c.req.raw, createJoinToken);
  const token = newSecret("join");
  const createdAt = Date.now();
  const expiresAt = createdAt + expires_in_s * 1000;
  const row = {
    id: newId("join"),
    hash: await hashSecret(token),
    usesLeft: uses,
    createdAt,
    expiresAt,
    labels,
    allowedModels: allowed_models ?? null,
    requiresApproval: requires_approval,
    ownerId: owner_id ?? null,
  };
  await (await openDatabase(c.env)).insert(joinTokens).values(row);
  return c.json({ ...itemOf(row), token, command: installLine(new URL(c.req.url).origin, token) }, 201);
});

joinTokenRoutes.get("/", async (c) => {
  const { limit, cursor } = validate(pageQuery, c.req.query());
  const db = await openDatabase(c.env);
  const before = cursor ? lt(joinTokens.id, cursor) : undefined;
  const rows = await db
    .select()
    .from(joinTokens)
    .where(before)
    .orderBy(desc(joinTokens.id))
    .limit(limit + 1);
  return c.json(pageOf(rows.map(itemOf), limit));
});

joinTokenRoutes.delete("/:id", async (c) => {
  const db = await openDatabase(c.env);
  const [row] = await db
    .delete(joinTokens)
    .where(eq(joinTokens.id, c.req.param("id")))
    .returning();
  if (row) return c.json(itemOf({ ...row, usesLeft: 0 }));
  throw new ApiError(404, "join_token_not_found", "No join token has that id. GET /admin/v1/join-tokens lists them.");
});

function itemOf(row: typeof joinTokens.$inferSelect): JoinTokenItem {
  return {
    id: row.id,
    uses_left: row.usesLeft,
    created_at: isoTime(row.createdAt),
    expires_at: isoTime(row.expiresAt),
    labels: row.labels,
    allowed_models: row.allowedModels,
    requires_approval: row.requiresApproval,
    owner_id: row.ownerId,
    hosts: [],
  };
}
