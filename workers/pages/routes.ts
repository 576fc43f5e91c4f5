import { Hono } from "hono";
import type { EdgeContext, EdgeEnv } from "../env.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
  // The browser itself then refuses to parse any string as markup.
  "require-trusted-types-for 'script'",
].join("; ");

const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "cache-control": "no-cache",
  "cross-origin-opener-policy": "same-origin",
  "referrer-policy": "same-origin",
};

const TYPES = new Map([
  ["js", "text/javascript; charset=utf-8"],
  ["css", "text/css; charset=utf-8"],
  ["svg", "image/svg+xml"],
]);

/** Listed, so that a mistyped API path still gets its JSON error. */
const PAGES = [
  "/",
  "/hosts/:id",
  "/hosts/:id/:tab",
  "/add-host",
  "/providers",
  "/requests",
  "/usage",
  "/access/:tab",
  "/playground",
  "/account",
  "/setup",
  "/invite",
];

export const pageRoutes = new Hono<EdgeEnv>();

for (const path of PAGES) pageRoutes.get(path, servePage);

// An API client whose base URL lacks /v1 asks for this too, and is better off being told so.
pageRoutes.use("/models", (c, next) =>
  c.req.method === "GET" && c.req.header("accept")?.includes("text/html") ? servePage(c) : next(),
);

pageRoutes.get("/assets/:name", (c) => {
  const name = c.req.param("name");
  const type = TYPES.get(/^ui-[\w-]+\.(\w+)$/.exec(name)?.[1] ?? "");
  if (!type) return c.notFound();
  return serveFile(c, name, { "content-type": type, "cache-control": "public, max-age=31536000, immutable" });
});

function servePage(c: EdgeContext): Promise<Response> {
  return serveFile(c, "dashboard.html", PAGE_HEADERS);
}

async function serveFile(c: EdgeContext, name: string, headers: Record<string, string>): Promise<Response> {
  const file = await c.env.ASSETS.fetch(`http://assets/${name}`);
  if (!file.ok) {
    await file.body?.cancel();
    return c.notFound();
  }
  const takesGzip = /\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/.test(c.req.header("accept-encoding") ?? "");
  return new Response(file.body, {
    headers: {
      ...headers,
      // The runtime compresses a body to match this header.
      ...(takesGzip && { "content-encoding": "gzip" }),
      vary: "accept, accept-encoding",
      "content-security-policy": POLICY,
      "x-content-type-options": "nosniff",
    },
  });
}
