import type { Next } from "hono";
import type { EdgeContext } from "../env.ts";
import { addLimitHeaders } from "../ledger/account.ts";

const WARNING_HEADER = "x-laneway-warning";
const MAX_NAMED = 32;
const MAX_NAME_CHARS = 80;
const PREFLIGHT_MAX_AGE_S = 86_400;

/**
 * Lets a page of any origin call an inference route, and names the fields that had no effect. Only a key opens these
 * routes and credentials are never allowed, so no page can borrow a visitor's standing.
 */
export async function clientHeaders(c: EdgeContext, next: Next): Promise<Response | undefined> {
  const { method, headers } = c.req.raw;
  const crossOrigin = headers.has("origin");
  if (method === "OPTIONS" && crossOrigin) return preflight(headers);
  await next();
  addLimitHeaders(c);
  const ignored = c.get("ignored") ?? [];
  // Most responses pass untouched: a coordinator's has to be copied before a header can be set.
  if (crossOrigin) {
    c.header("access-control-allow-origin", "*");
    c.header("access-control-expose-headers", "*");
  }
  if (ignored.length > 0) c.header(WARNING_HEADER, `ignored: ${listed(ignored)}`);
  return undefined;
}

// SDKs add headers of their own from one release to the next, so a fixed list would break them.
function preflight(headers: Headers): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "access-control-allow-origin": "*",
      "access-control-allow-methods": "GET, POST",
      "access-control-allow-headers": headers.get("access-control-request-headers") ?? "",
      "access-control-max-age": String(PREFLIGHT_MAX_AGE_S),
      vary: "access-control-request-headers",
    },
  });
}

function listed(fields: string[]): string {
  const names = [...new Set(fields)].map((name) => name.slice(0, MAX_NAME_CHARS).replace(/[^\w.[\]:=-]/g, "?"));
  const more = names.length > MAX_NAMED ? [`and ${names.length - MAX_NAMED} more`] : [];
  return [...names.slice(0, MAX_NAMED), ...more].join(", ");
}
