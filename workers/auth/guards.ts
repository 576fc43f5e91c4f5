import type { Next } from "hono";
import type { RouteKind } from "../../schema/access.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { EdgeContext } from "../env.ts";
import { newId } from "../storage/ids.ts";
import { type Caller, findCaller } from "./callers.ts";
import { choosePolicy, POLICY_HEADER } from "./choose-policy.ts";
import { bearerOf, looksLike } from "./secrets.ts";

/** By the start of the path, first match first. Null is a route that only lists models; any other is `chat`. */
const ROUTE_KINDS: [RegExp, RouteKind | null][] = [
  [/^\/(v1\/models|api\/(tags|ps|show|version))/, null],
  [/^\/(v1|api)\/embed/, "embedding"],
  [/^\/v1\/rerank/, "rerank"],
  [/^\/v1\/audio\/speech/, "speech"],
  [/^\/v1\/audio\//, "transcription"],
  [/^\/v1\/images\//, "image"],
];

const vouched = new WeakMap<Request, Caller>();

export async function requireKey(c: EdgeContext, next: Next): Promise<void> {
  c.set("requestId", newId("req"));
  const key = keyOf(c.req.raw);
  const found = key === null ? vouchedFor(c.req.raw) : findCaller(c, key);
  const caller = accept(found instanceof Promise ? await found : found, key ?? "");
  c.set("caller", caller);
  if (caller.routes !== null) requireKind(caller, kindOf(c.req.path));
  if (c.req.raw.headers.has(POLICY_HEADER)) c.set("caller", await choosePolicy(c, caller));
  await next();
}

/** Lets a request that the edge itself has made pass as `caller`, with no key. */
export function vouchFor(request: Request, caller: Caller): void {
  vouched.set(request, caller);
}

/** Anthropic's clients use their own header. */
export function keyOf(request: Request): string | null {
  return bearerOf(request) ?? request.headers.get("x-api-key");
}

/** Throws the 401 for a key that is wrong, revoked or expired. */
export function accept(caller: Caller | null, key: string): Caller {
  if (!caller) {
    const cause = looksLike("join", key) ? "That is a join token, not an API key." : "The API key is wrong or revoked.";
    throw new ApiError(401, "invalid_api_key", cause);
  }
  if (caller.expiresAt === null || Date.now() < caller.expiresAt) return caller;
  const when = new Date(caller.expiresAt).toISOString();
  throw new ApiError(
    401,
    "expired_api_key",
    `The API key expired at ${when}. Use the one that replaced it, or get a new one.`,
  );
}

export function requireKind({ routes }: Caller, kind: RouteKind | null): void {
  if (kind === null || (routes ? routes.includes(kind) : kind !== "metrics")) return;
  throw new ApiError(
    403,
    "route_not_allowed",
    `This key may not use ${kind} routes. Use one whose "routes" has "${kind}".`,
  );
}

function vouchedFor(request: Request): Caller {
  const caller = vouched.get(request);
  if (caller) return caller;
  throw new ApiError(401, "missing_api_key", 'No API key was sent. Add the header "Authorization: Bearer KEY".');
}

function kindOf(path: string): RouteKind | null {
  const match = ROUTE_KINDS.find(([pattern]) => pattern.test(path));
  return match ? match[1] : "chat";
}
