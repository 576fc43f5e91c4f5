import { and, eq, inArray, notExists } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { Hono } from "hono";
import { connectRequest, coordinatorOf } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { type HostStanding, STANDING_PATH } from "../../schema/host-standing.ts";
import { listed } from "../../schema/read-sessions.ts";
import { providers } from "../../schema/tables.ts";
import { joinRequest } from "../../schema/tunnel/messages.ts";
import {
  JOIN_PATH,
  PROTOCOL_HEADER,
  PROTOCOL_VERSION,
  protocolMismatch,
  TUNNEL_PATH,
} from "../../schema/tunnel/protocol.ts";
import { SecretLookup } from "../auth/secret-lookup.ts";
import { bearerOf, hashSecret, looksLike } from "../auth/secrets.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { catalogueChanged } from "../inference/fleet-view.ts";
import { openDatabase } from "../storage/database.ts";
import { join } from "./join.ts";

type Host = Pick<typeof providers.$inferSelect, "id" | "name" | "ownerId" | "approved" | "allowedModels">;

const credentials = new SecretLookup<Host>(async (db, hashes) => {
  const { id, name, ownerId, approved, allowedModels, credentialHash: hash } = providers;
  const rows = await db
    .select({ id, name, ownerId, approved, allowedModels, hash })
    .from(providers)
    .where(inArray(hash, listed(hashes)));
  return new Map(rows.map(({ hash, ...host }) => [hash ?? "", host]));
});

export const hostRoutes = new Hono<EdgeEnv>();

hostRoutes.post(JOIN_PATH, async (c) => c.json(await join(c), 201));

hostRoutes.get(STANDING_PATH, async (c) => {
  const { name, approved, allowedModels } = await callingHost(c);
  return c.json({ name, approved, allowed_models: allowedModels } satisfies HostStanding);
});

hostRoutes.get(TUNNEL_PATH, async (c) => {
  const found = await callingHost(c);
  checkProtocol(c.req.raw);

  const { name } = validate(joinRequest, c.req.query());
  const host = { id: found.id, name: found.name };
  // Config files and clients know a host by its name, so a lent one keeps the name under which it was let in.
  if (name !== host.name && found.ownerId === null) {
    const db = await openDatabase(c.env);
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
  return coordinatorOf(c.env, host.id).fetch(connectRequest(host, c.req.raw.headers));
});

async function callingHost(c: EdgeContext): Promise<Host> {
  const credential = bearerOf(c.req.raw) ?? "";
  if (!looksLike("host", credential)) throw badCredential();
  const found = await credentials.find(c, await hashSecret(credential));
  if (!found) throw badCredential();
  return found;
}

function checkProtocol({ headers, url }: Request): void {
  if (headers.get("upgrade")?.toLowerCase() !== "websocket") {
    throw new ApiError(400, "websocket_required", "This route takes a WebSocket. A proxy on the way may not pass one.");
  }
  const version = Number(headers.get(PROTOCOL_HEADER));
  if (version === PROTOCOL_VERSION) return;
  throw new ApiError(426, "protocol_mismatch", protocolMismatch(version, new URL(url).origin));
}

function badCredential(): ApiError {
  return new ApiError(401, "invalid_credential", "The edge does not know this host's credential.");
}
