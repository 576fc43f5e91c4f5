import { and, eq, gt, notExists, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { Hono } from "hono";
import { connectRequest, coordinatorOf } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { joinTokens, providers } from "../../schema/tables.ts";
import { type JoinReply, joinRequest } from "../../schema/tunnel/messages.ts";
import { JOIN_PATH, PROTOCOL_HEADER, PROTOCOL_VERSION, TUNNEL_PATH } from "../../schema/tunnel/protocol.ts";
import { bearerOf, hashSecret, looksLike, newSecret } from "../auth/secrets.ts";
import type { EdgeEnv } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { catalogueChanged } from "../inference/fleet-view.ts";
import { openDatabase } from "../storage/database.ts";
import { newId } from "../storage/ids.ts";

const NAME_SUFFIX_CHARS = 6;

export const hostRoutes = new Hono<EdgeEnv>();

hostRoutes.post(JOIN_PATH, async (c) => {
  const token = bearerOf(c.req.raw) ?? "";
  if (!looksLike("join", token)) throw badToken("That is not a join token");
  const now = Date.now();
  const db = await openDatabase(c.env);
  const ofToken = eq(joinTokens.hash, await hashSecret(token));
  const known = await db.select().from(joinTokens).where(ofToken).get();
  if (!known) throw badToken("This edge does not know the join token");
  if (known.expiresAt <= now) throw badToken("The join token has expired");

  const { name } = await readSettings(c.req.raw, joinRequest);
  const id = newId("host");
  const credential = newSecret("host");
  const usable = and(ofToken, gt(joinTokens.usesLeft, 0));
  // Cloned machines often share a name, which is no reason to turn one away.
  const suffixed = `${name}-${id.slice(-NAME_SUFFIX_CHARS)}`;
  const freeName = sql`iif(exists (select 1 from ${providers} where ${providers.name} = ${name}), ${suffixed}, ${name})`;
  const values = sql`select ${id}, ${freeName}, 'host', ${await hashSecret(credential)}, ${now}, ${JSON.stringify({ labels: known.labels })}, null, null,
    not ${joinTokens.requiresApproval}, ${joinTokens.allowedModels}, ${joinTokens.ownerId}, ${joinTokens.id}, null`;
  // One batch, so that hosts which race for a token's last use cannot both have it.
  const [joined] = await db.batch([
    db.insert(providers).select(sql`${values} from ${joinTokens} where ${usable}`).returning({ id: providers.id }),
    db
      .update(joinTokens)
      .set({ usesLeft: sql`${joinTokens.usesLeft} - 1` })
      .where(usable),
  ]);
  if (joined.length === 0) throw badToken("The join token has been used up");
  // The token is spent, so the host must get its credential whatever happens here.
  await catalogueChanged(c.env).catch(() => {});
  return c.json({ provider_id: id, credential } satisfies JoinReply, 201);
});

hostRoutes.get(TUNNEL_PATH, async (c) => {
  const credential = bearerOf(c.req.raw) ?? "";
  if (!looksLike("host", credential)) throw badCredential();
  const db = await openDatabase(c.env);
  const host = await db
    .select({ id: providers.id, name: providers.name })
    .from(providers)
    .where(eq(providers.credentialHash, await hashSecret(credential)))
    .get();
  if (!host) throw badCredential();
  checkProtocol(c.req.raw);

  const { name } = validate(joinRequest, c.req.query());
  if (name !== host.name) {
    const other = alias(providers, "other");
    const isFree = notExists(db.select({ id: other.id }).from(other).where(eq(other.name, name)));
    const renamed = await db
      .update(providers)
      .set({ name })
      .where(and(eq(providers.id, host.id), isFree))
      .returning();
    if (renamed.length > 0) {
      host.name = name;
      await catalogueChanged(c.env);
    }
  }
  return coordinatorOf(c.env, host.id).fetch(connectRequest(host));
});

function checkProtocol({ headers }: Request): void {
  if (headers.get("upgrade")?.toLowerCase() !== "websocket") {
    throw new ApiError(400, "websocket_required", "This route takes a WebSocket. A proxy on the way may not pass one.");
  }
  const version = Number(headers.get(PROTOCOL_HEADER));
  if (version === PROTOCOL_VERSION) return;
  const older = version > PROTOCOL_VERSION ? "edge" : "agent";
  const message = `The agent speaks protocol ${version}, and the edge ${PROTOCOL_VERSION}. Upgrade the ${older}.`;
  throw new ApiError(426, "protocol_mismatch", message);
}

function badToken(cause: string): ApiError {
  return new ApiError(401, "invalid_join_token", `${cause}. An admin can make one with "laneway join-token".`);
}

function badCredential(): ApiError {
  return new ApiError(401, "invalid_credential", "The edge does not know this host's credential.");
}
