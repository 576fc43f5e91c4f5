import { Hono } from "hono";
import { ApiError } from "../../schema/api-error.ts";
import { AGENT_CHECKSUM_PATH, AGENT_PATH, INSTALL_SCRIPT_PATH, PROBE_PATH } from "../../schema/install.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";

/** A URL's host may hold quotes, `$` and `;`. One that goes into a script may not. */
const PLAIN_HOST = /^([\w.-]+|\[[0-9a-f:.]+\])(:\d+)?$/;
const NORMAL_CLOSURE = 1000;

// A cache could pair one build's script with another's agent, or hand one client's Host to the next.
const HEADERS = {
  "content-type": "text/plain; charset=utf-8",
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
};

export const installRoutes = new Hono<EdgeEnv>();

installRoutes.get(INSTALL_SCRIPT_PATH, async (c) => {
  const url = ownUrl(c);
  const script = await (await asset(c, INSTALL_SCRIPT_PATH)).text();
  return new Response(script.replace("@EDGE_URL@", url), { headers: HEADERS });
});

for (const path of [AGENT_PATH, AGENT_CHECKSUM_PATH]) {
  installRoutes.get(path, async (c) => new Response((await asset(c, path)).body, { headers: HEADERS }));
}

installRoutes.get(PROBE_PATH, (c) => {
  if (c.req.header("upgrade")?.toLowerCase() !== "websocket") {
    throw new ApiError(400, "websocket_required", "This route takes a WebSocket. A proxy on the way may not pass one.");
  }
  const { 0: client, 1: server } = new WebSocketPair();
  server.accept();
  server.close(NORMAL_CLOSURE);
  return new Response(null, { status: 101, webSocket: client });
});

function ownUrl(c: EdgeContext): string {
  const url = URL.parse(c.req.url);
  if (!url || !PLAIN_HOST.test(url.host)) {
    throw new ApiError(400, "invalid_host", "The Host header must be a host name or an address, with a port or none.");
  }
  // Any client can send this header, but it can only make that client's own script stricter.
  const isSecure = url.protocol === "https:" || c.req.header("x-forwarded-proto") === "https";
  return `${isSecure ? "https" : "http"}://${url.host}`;
}

async function asset(c: EdgeContext, path: string): Promise<Response> {
  const response = await c.env.ASSETS.fetch(`http://assets${path}`);
  if (response.ok) return response;
  throw new ApiError(503, "agent_not_built", `This edge's build lacks ${path}. Install or deploy the edge again.`);
}
