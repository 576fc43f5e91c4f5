import { ApiError } from "../../schema/api-error.ts";
import type { EdgeContext } from "../env.ts";

/**
 * The origin of the page that signs in, which must be the edge's own. A proxy may hide the edge's public name and
 * scheme from it, so the browser is asked first: no page can set `Sec-Fetch-Site` or `Origin`.
 */
export function ownOrigin(c: EdgeContext): string {
  const here = new URL(c.req.url);
  const origin = c.req.header("origin");
  if (origin === undefined) return here.origin;
  const page = origin.length <= 300 && URL.canParse(origin) ? new URL(origin) : null;
  const site = c.req.header("sec-fetch-site");
  if (page && (site === undefined ? page.host === here.host : site === "same-origin")) return page.origin;
  const message =
    "Only the edge's own pages may sign in. If a proxy is in front of it, have it pass on the Host header.";
  throw new ApiError(403, "cross_origin", message);
}

/** A browser adds the cookie to any page's request, but says in `Origin` whose a change or a WebSocket is. */
export function requireOrigin(c: EdgeContext, signedInFrom: string): void {
  const origin = c.req.header("origin");
  const onlyReads = (c.req.method === "GET" || c.req.method === "HEAD") && c.req.header("upgrade") === undefined;
  if (origin === signedInFrom || (onlyReads && origin === undefined)) return;
  const message = `This session takes calls only with the header "Origin: ${signedInFrom}", where it signed in.`;
  throw new ApiError(403, "cross_origin", message);
}
