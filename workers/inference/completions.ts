import { Hono } from "hono";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import type { EdgeEnv } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import { AS_EVENTS, AS_JSON } from "./presenter.ts";
import { TEXT_ROUTES } from "./route-request.ts";
import { serveText } from "./serve.ts";

export const completionRoutes = new Hono<EdgeEnv>();

for (const route of TEXT_ROUTES) {
  completionRoutes.post(route, async (c) => {
    const body = await readBody(c.req.raw, MAX_REQUEST_BYTES);
    const fields = parseBody(body);
    return serveText(c, { route, body, fields }, fields.stream === true ? AS_EVENTS : AS_JSON);
  });
}
