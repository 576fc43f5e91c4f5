import { and, eq, notExists } from "drizzle-orm";
import { alias } from "drizzle-orm/sqlite-core";
import { Hono } from "hono";
import { connectRequest, coordinatorOf } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { type HostStanding, STANDING_PATH } from "../../schema/host-standing.ts";
import { providers } from "../../schema/tables.ts";
import { joinRequest } from "../../schema/tunnel/messages.ts";
import {
  JOIN_PATH,
  PROTOCOL_HEADER,
  PROTOCOL_VERSION,
  protocolMismatch,
  TUNNEL_PATH,
} from "../../schema/tunnel/protocol.ts";
import type { EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { catalogueChanged } from "../inference/fleet-view.ts";
import { openDatabase } from "../storage/database.ts";
import { callingHost } from "./calling-host.ts";
import { join } from "./join.ts";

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
  if (name !== host.name && found.ownerId === null && !found.remembered) {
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

function checkProtocol({ headers, url }: Request): void {
  if (headers.get("upgrade")?.toLowerCase() !== "websocket") {
    throw new ApiError(400, "websocket_required", "This route takes a WebSocket. A proxy on the way may not pass one.");
  }
  const version = Number(headers.get(PROTOCOL_HEADER));
  if (version === PROTOCOL_VERSION) return;
  throw new ApiError(426, "protocol_mismatch", protocolMismatch(version, new URL(url).origin));
}
