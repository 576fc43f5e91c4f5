import type { MiddlewareHandler } from "hono";
import type { JsonObject } from "../../schema/json.ts";
import { type WireError, wireError } from "../dialects/dialect.ts";
import type { EdgeEnv } from "../env.ts";
import { readFailure } from "../inference/provider-failure.ts";

/** Gives every error of a route, a refused key's too, the shape of the route's dialect. */
export function dialectErrors(errorBody: (error: WireError) => JsonObject): MiddlewareHandler<EdgeEnv> {
  return async (c, next) => {
    await next();
    if (c.res.status < 400) return;
    const { status, headers, error } = await readFailure(c.res);
    c.res = undefined;
    c.res = Response.json(errorBody(wireError(error, status)), { status, headers });
  };
}
