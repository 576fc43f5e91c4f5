import { Hono } from "hono";
import { z } from "zod";
import { type Actor, playgroundQuery } from "../../schema/access.ts";
import { ApiError } from "../../schema/api-error.ts";
import { type Caller, readAdminCaller } from "../auth/callers.ts";
import { vouchFor } from "../auth/guards.ts";
import { readCallerById } from "../auth/read-callers.ts";
import type { EdgeBindings, EdgeEnv } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import { findKey } from "./keys/stored.ts";
import { adminRoute, EVERYONE } from "./route.ts";

const chatRequest = z.looseObject({
  model: z.string().optional(),
  messages: z.array(z.looseObject({ role: z.string() })),
  stream: z.boolean().optional(),
});

/** The request goes round through `edge`, so that it meets every limit, log and header that a client's would. */
export function playgroundRoutes(edge: Hono<EdgeEnv>): Hono<EdgeEnv> {
  const routes = new Hono<EdgeEnv>();
  adminRoute(
    routes,
    {
      method: "POST",
      path: "/admin/v1/playground",
      summary: "Ask for a chat completion as one of one's keys",
      roles: EVERYONE,
      query: playgroundQuery,
      ownBody: chatRequest,
      reply: "text/event-stream",
      readOnly: true,
    },
    async (c, { actor, query }) => {
      const caller = await callerFor(c.env, actor, query.key_id);
      const { body, signal } = c.req.raw;
      const headers = new Headers(c.req.raw.headers);
      for (const name of ["authorization", "x-api-key", "cookie", "origin"]) headers.delete(name);
      const request = new Request(new URL("/v1/chat/completions", c.req.url), {
        method: "POST",
        headers,
        body,
        signal,
      });
      vouchFor(request, caller);
      return await edge.fetch(request, c.env, c.executionCtx);
    },
  );
  return routes;
}

async function callerFor(bindings: EdgeBindings, actor: Actor, keyId: string | undefined): Promise<Caller> {
  const db = await openDatabase(bindings);
  const param = "key_id";
  if (keyId === undefined) {
    if (actor.role === "admin") return { ...(await readAdminCaller(db)), userId: actor.userId };
    throw new ApiError(400, "missing_required_parameter", 'Name one of your keys in "key_id".', { param });
  }
  const { userId } = await findKey(db, actor, keyId, param);
  if (userId !== null && userId !== actor.userId) {
    throw new ApiError(403, "forbidden_parameter", "That key is another person's, and its use is counted as theirs.", {
      param,
    });
  }
  const caller = await readCallerById(db, keyId);
  if (caller && (caller.expiresAt === null || Date.now() < caller.expiresAt)) return caller;
  throw new ApiError(409, "key_unusable", "That key is revoked or has expired. Choose another.", { param });
}
