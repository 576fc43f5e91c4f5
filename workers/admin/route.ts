import type { Hono } from "hono";
import { z } from "zod";
import type { Actor, Role, RouteKind } from "../../schema/access.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { JsonObject } from "../../schema/json.ts";
import { identify } from "../auth/identify.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { newId } from "../storage/ids.ts";
import { audited } from "./audit/record.ts";
import { readObject } from "./read-object.ts";

export type { Actor };

export const ADMINS: readonly Role[] = ["admin"];
export const HOST_OWNERS: readonly Role[] = ["admin", "host_owner"];
export const EVERYONE: readonly Role[] = ["admin", "host_owner", "member"];

const NO_FIELDS = z.strictObject({});
/** Anyone can send to a public route, and none of those needs more. */
const MAX_PUBLIC_BODY_BYTES = 16 * 1024;

interface Contract<Query, Body, Reply> {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Whole, as Hono writes it: `/admin/v1/models/:name{.+}`. */
  path: string;
  /** An imperative phrase, for the API's description and the audit log: "Revoke a key". */
  summary: string;
  query?: z.ZodType<Query>;
  /** Left out, a body with any field is refused. */
  body?: z.ZodType<Body>;
  /** In place of `body`, to describe one that the handler reads for itself. */
  ownBody?: z.ZodType;
  maxBodyBytes?: number;
  /** The schema of a JSON reply, or the media type of another: `text/csv`. */
  reply: z.ZodType<Reply> | string;
  status?: 101 | 200 | 201 | 202 | 302;
}

export interface Declaration<Query = unknown, Body = unknown, Reply = unknown> extends Contract<Query, Body, Reply> {
  /** None, for a public route. */
  roles: readonly Role[];
  /** Also opens the route to API keys that have this kind of route. */
  keyKind?: RouteKind;
  /** For a call that is not a GET and yet changes nothing, and so has no place in the audit log. */
  readOnly?: boolean | { when(query: Query): boolean };
}

interface Input<Query, Body> {
  query: Query;
  body: Body;
}

type Handler<Given, Reply> = (c: EdgeContext, given: Given) => Reply | Response | Promise<Reply | Response>;

const declarations = new WeakMap<object, Declaration>();
const descriptions = new WeakMap<z.ZodType, z.ZodType>();

/**
 * Declares an admin route, which gives it its role check, its validation, its audit entry and its place in
 * `/openapi.json`. The handler keeps each actor to what is theirs, and refuses by throwing an `ApiError`.
 */
export function adminRoute<Query = undefined, Body = undefined, Reply = never>(
  routes: Hono<EdgeEnv>,
  declaration: Declaration<Query, Body, Reply>,
  handler: Handler<Input<Query, Body> & { actor: Actor }, NoInfer<Reply>>,
): void {
  const { method, roles, keyKind, readOnly = method === "GET", summary } = declaration;
  register(routes, declaration, async (c) => {
    const actor = await identify(c, keyKind);
    const byKey = actor.userId === null && actor.role !== "admin";
    if (!byKey && !roles.includes(actor.role)) {
      const message = `This needs the role ${roles.join(" or ")}, and yours is ${actor.role}. Ask an admin.`;
      throw new ApiError(403, "role_required", message);
    }
    const input = await readInput(c, declaration);
    const handle = async () => await handler(c, { actor, ...input });
    if (typeof readOnly === "object" ? readOnly.when(input.query) : readOnly) return await handle();
    const target = Object.values<string>(c.req.param())[0] ?? null;
    const change = audited(c, { actor, summary, target, fields: input.body }, handle);
    // A client that hangs up must not leave a change half made.
    c.executionCtx.waitUntil(change.catch(() => {}));
    return await change;
  });
}

/** Declares a route by which someone signs in. Its handler writes the audit entry of what it changes. */
export function publicRoute<Query = undefined, Body = undefined, Reply = never>(
  routes: Hono<EdgeEnv>,
  contract: Contract<Query, Body, Reply>,
  handler: Handler<Input<Query, Body>, NoInfer<Reply>>,
): void {
  const declaration = { maxBodyBytes: MAX_PUBLIC_BODY_BYTES, ...contract, roles: [] };
  register(routes, declaration, async (c) => await handler(c, await readInput(c, declaration)));
}

/** A `body` that `schema` describes but that the handler checks, as when a PATCH is judged once it is merged. */
export function unchecked(schema: z.ZodType): z.ZodType<JsonObject> {
  const anyObject = z.custom<JsonObject>();
  descriptions.set(anyObject, schema);
  return anyObject;
}

export function describedBody({ body, ownBody }: Declaration): z.ZodType | undefined {
  return ownBody ?? (body && (descriptions.get(body) ?? body));
}

export function declarationOf(handler: object): Declaration | undefined {
  return declarations.get(handler);
}

function register<Query>(
  routes: Hono<EdgeEnv>,
  declaration: Declaration<Query>,
  answer: (c: EdgeContext) => Promise<unknown>,
): void {
  const handler = async (c: EdgeContext): Promise<Response> => {
    c.set("requestId", newId("req"));
    const reply = await answer(c);
    if (reply instanceof Response) return reply;
    const headers = {
      "content-type": "application/json",
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      "x-request-id": c.get("requestId"),
    };
    return c.newResponse(JSON.stringify(reply), declaration.status ?? 200, headers);
  };
  declarations.set(handler, declaration);
  routes.on(declaration.method, declaration.path, handler);
}

async function readInput<Query, Body>(
  c: EdgeContext,
  { method, query, body, ownBody, maxBodyBytes }: Contract<Query, Body, unknown>,
): Promise<Input<Query, Body>> {
  // A misspelt filter would otherwise list everything, and a dry_run that a route lacks would change something.
  const strict = query instanceof z.ZodObject && !query.def.catchall ? query.strict() : query;
  const readsBody = method !== "GET" && !ownBody;
  return {
    query: (strict || method !== "GET" ? validate<unknown>(strict ?? NO_FIELDS, c.req.query()) : undefined) as Query,
    body: (readsBody
      ? validate<unknown>(body ?? NO_FIELDS, await readObject(c.req.raw, maxBodyBytes))
      : undefined) as Body,
  };
}
