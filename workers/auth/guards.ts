import type { Next } from "hono";
import { ApiError } from "../../schema/api-error.ts";
import type { EdgeContext } from "../env.ts";
import { newId } from "../storage/ids.ts";
import { findCaller } from "./callers.ts";
import { choosePolicy, POLICY_HEADER } from "./choose-policy.ts";
import { bearerOf, looksLike } from "./secrets.ts";

export async function requireKey(c: EdgeContext, next: Next): Promise<void> {
  c.set("requestId", newId("req"));
  // Anthropic's clients use their own header.
  const key = bearerOf(c.req.raw) ?? c.req.raw.headers.get("x-api-key");
  if (key === null) {
    throw new ApiError(401, "missing_api_key", 'No API key was sent. Add the header "Authorization: Bearer KEY".');
  }
  const caller = await findCaller(c, key);
  if (!caller) {
    const cause = looksLike("join", key) ? "That is a join token, not an API key." : "The API key is wrong or revoked.";
    throw new ApiError(401, "invalid_api_key", cause);
  }
  c.set("caller", c.req.raw.headers.has(POLICY_HEADER) ? await choosePolicy(c, caller) : caller);
  await next();
}

export async function requireAdmin(c: EdgeContext, next: Next): Promise<void> {
  if (!c.get("caller").admin) throw new ApiError(403, "admin_required", "This route needs the admin key.");
  await next();
}
