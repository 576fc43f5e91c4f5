import type { Next } from "hono";
import { matchedRoutes } from "hono/route";
import { ApiError } from "../../schema/api-error.ts";
import { declarationOf } from "../admin/route.ts";
import type { EdgeContext } from "../env.ts";
import { identify } from "./identify.ts";

/** A declared route checks its own caller. Any other under `/admin` is for admins, so forgetting opens nothing. */
export async function denyUndeclared(c: EdgeContext, next: Next): Promise<void> {
  const route = matchedRoutes(c).find(({ handler }) => handler !== denyUndeclared);
  if (!route || !declarationOf(route.handler)) {
    const { role } = await identify(c);
    if (route && role !== "admin") throw new ApiError(403, "role_required", "This needs the role admin.");
  }
  await next();
}
