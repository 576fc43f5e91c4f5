import { Hono } from "hono";
import { ApiError } from "../../schema/api-error.ts";
import { SEND_HISTORY } from "../dialects/responses/refusals.ts";
import { translateResponses } from "../dialects/responses/translate-responses.ts";
import type { EdgeEnv } from "../env.ts";
import { parseBody } from "../http/body.ts";
import { withBody } from "./request-body.ts";
import { serveTranslated, stampOf } from "./translate.ts";

export const responseRoutes = new Hono<EdgeEnv>();

responseRoutes.post("/responses", (c) =>
  withBody(c, (body) => serveTranslated(c, translateResponses(parseBody(body), stampOf(c)))),
);

responseRoutes.on("POST", ["/responses/compact", "/responses/input_tokens"], (c) => {
  throw new ApiError(400, "unsupported_route", `Laneway does not serve ${c.req.path}. Use POST /v1/responses.`);
});

for (const path of ["/responses/:id", "/responses/:id/*", "/conversations/*"]) {
  responseRoutes.all(path, () => {
    throw new ApiError(400, "unsupported_route", `Laneway stores no responses or conversations. ${SEND_HISTORY}`);
  });
}
