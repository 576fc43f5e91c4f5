import { Hono } from "hono";
import { type JsonObject, stringifyExact } from "../../schema/json.ts";
import { cursorTranslation } from "../dialects/responses/cursor-reply.ts";
import { type CursorRequest, cursorRequest } from "../dialects/responses/cursor-request.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody } from "../http/body.ts";
import { AS_EVENTS, AS_JSON, type Presenter } from "./presenter.ts";
import { withBody } from "./request-body.ts";
import { TEXT_ROUTES } from "./route-request.ts";
import { serveText } from "./serve.ts";
import { serveTranslated } from "./translate.ts";

export const completionRoutes = new Hono<EdgeEnv>();

for (const route of TEXT_ROUTES) {
  completionRoutes.post(route, (c) =>
    withBody(c, (body) => {
      const fields = parseBody(body);
      const converted = route === "/chat/completions" ? cursorRequest(fields) : null;
      return converted ? serveCursor(c, converted) : serveText(c, { route, body, fields }, presenterOf(fields));
    }),
  );
}

function serveCursor(c: EdgeContext, request: CursorRequest): Promise<Response> {
  const translation = cursorTranslation(request);
  if (translation) return serveTranslated(c, translation);
  const { fields, ignored } = request;
  c.set("ignored", ignored);
  const body = new TextEncoder().encode(stringifyExact(fields));
  return serveText(c, { route: "/chat/completions", body, fields }, presenterOf(fields));
}

function presenterOf({ stream }: JsonObject): Presenter {
  return stream === true ? AS_EVENTS : AS_JSON;
}
