import { and, between, count, desc, eq, lt, type SQL } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { Hono } from "hono";
import type { Actor } from "../../schema/access.ts";
import { pageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import {
  type CreateJoinToken,
  createJoinToken,
  type JoinTokenItem,
  joinTokenItem,
  newJoinToken,
} from "../../schema/hosts.ts";
import { installLine } from "../../schema/install.ts";
import { joinTokens, providers } from "../../schema/tables.ts";
import { hashSecret, newSecret } from "../auth/secrets.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import { newId } from "../storage/ids.ts";
import { adminsOnly, checkOwner, ownedBy } from "./fleet/own-hosts.ts";
import { isoTime, pageOf, pageSchema } from "./paging.ts";
import { adminRoute, HOST_OWNERS } from "./route.ts";

const PATH = "/admin/v1/join-tokens";
/** Spent and expired ones count too, so that the table stays bounded. */
const MAX_TOKENS_PER_OWNER = 100;

type Row = typeof joinTokens.$inferSelect;

export const joinTokenRoutes = new Hono<EdgeEnv>();

adminRoute(
  joinTokenRoutes,
  {
    method: "POST",
    path: PATH,
    summary: "Make a join token",
    roles: HOST_OWNERS,
    body: createJoinToken,
    reply: newJoinToken,
    status: 201,
  },
  async (c, { actor, body }) => {
    const db = await openDatabase(c.env);
    const terms = actor.role === "admin" ? body : await ownersTerms(db, actor, body);
    if (terms.owner_id) await checkOwner(c.env, terms.owner_id);
    const token = newSecret("join");
    const createdAt = Date.now();
    const row: Row = {
      id: newId("join"),
      hash: await hashSecret(token),
      usesLeft: terms.uses,
      createdAt,
      expiresAt: createdAt + terms.expires_in_s * 1000,
      labels: terms.labels ?? {},
      allowedModels: terms.allowed_models ?? null,
      // A lent machine serves nothing that an admin has not named, in the token or in approving it.
      requiresApproval: terms.requires_approval ?? (terms.owner_id !== undefined && !terms.allowed_models),
      ownerId: terms.owner_id ?? null,
      createdBy: actor.role === "admin" ? actor.userId : null,
    };
    await db.insert(joinTokens).values(row);
    return { ...itemOf(row, []), token, command: installLine(publicOrigin(c), token) };
  },
);

adminRoute(
  joinTokenRoutes,
  {
    method: "GET",
    path: PATH,
    summary: "List join tokens",
    roles: HOST_OWNERS,
    query: pageQuery,
    reply: pageSchema(joinTokenItem),
  },
  async (c, { actor, query: { limit, cursor } }) =>
    pageOf(await readItems(c, actor, cursor ? lt(joinTokens.id, cursor) : undefined, limit + 1), limit),
);

adminRoute(
  joinTokenRoutes,
  { method: "GET", path: `${PATH}/:id`, summary: "Show a join token", roles: HOST_OWNERS, reply: joinTokenItem },
  (c, { actor }) => tokenInPath(c, actor),
);

adminRoute(
  joinTokenRoutes,
  { method: "DELETE", path: `${PATH}/:id`, summary: "Revoke a join token", roles: HOST_OWNERS, reply: joinTokenItem },
  async (c, { actor }) => {
    const item = await tokenInPath(c, actor);
    await (await openDatabase(c.env)).delete(joinTokens).where(eq(joinTokens.id, item.id));
    return { ...item, uses_left: 0 };
  },
);

async function ownersTerms(db: DrizzleD1Database, actor: Actor, body: CreateJoinToken): Promise<CreateJoinToken> {
  const owner_id = actor.userId ?? "";
  if (Object.keys(body.labels ?? {}).length > 0) throw adminsOnly("labels");
  if (body.requires_approval === false) throw adminsOnly("requires_approval", "let a host join without approval");
  if ((body.owner_id ?? owner_id) !== owner_id) throw adminsOnly("owner_id", "make a token for someone else");
  const held = await db.select({ tokens: count() }).from(joinTokens).where(eq(joinTokens.ownerId, owner_id)).get();
  if ((held?.tokens ?? 0) >= MAX_TOKENS_PER_OWNER) {
    const message = `You have ${MAX_TOKENS_PER_OWNER} join tokens, which is the most. Delete some; their hosts stay.`;
    throw new ApiError(409, "too_many_join_tokens", message);
  }
  return { ...body, owner_id, requires_approval: true };
}

/** Behind a proxy the request's own URL may not be the public one, but the page that signed in knows it. */
function publicOrigin(c: EdgeContext): string {
  return c.get("session")?.origin ?? new URL(c.req.url).origin;
}

async function tokenInPath(c: EdgeContext, actor: Actor): Promise<JoinTokenItem> {
  const [item] = await readItems(c, actor, eq(joinTokens.id, c.req.param("id") ?? ""), 1);
  if (item) return item;
  throw new ApiError(404, "join_token_not_found", "No join token has that id. GET /admin/v1/join-tokens lists them.");
}

async function readItems(
  c: EdgeContext,
  actor: Actor,
  where: SQL | undefined,
  limit: number,
): Promise<JoinTokenItem[]> {
  const db = await openDatabase(c.env);
  const rows = await db
    .select()
    .from(joinTokens)
    .where(and(where, ownedBy(actor, joinTokens.ownerId)))
    .orderBy(desc(joinTokens.id))
    .limit(limit);
  const hosts = await db
    .select({ id: providers.id, name: providers.name, token: providers.joinTokenId })
    .from(providers)
    .where(
      and(between(providers.joinTokenId, rows.at(-1)?.id ?? "", rows[0]?.id ?? ""), ownedBy(actor, providers.ownerId)),
    )
    .orderBy(providers.id);
  const byToken = Map.groupBy(hosts, ({ token }) => token);
  return rows.map((row) => itemOf(row, byToken.get(row.id) ?? []));
}

function itemOf(row: Row, hosts: JoinTokenItem["hosts"]): JoinTokenItem {
  return {
    id: row.id,
    uses_left: row.usesLeft,
    created_at: isoTime(row.createdAt),
    expires_at: isoTime(row.expiresAt),
    labels: row.labels,
    allowed_models: row.allowedModels,
    requires_approval: row.requiresApproval,
    owner_id: row.ownerId,
    hosts: hosts.map(({ id, name }) => ({ id, name })),
  };
}
