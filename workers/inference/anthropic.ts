import { Hono, type MiddlewareHandler } from "hono";
import { errorBody } from "../dialects/anthropic/convert-error.ts";
import { translateCount, translateMessages } from "../dialects/anthropic/convert-request.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody } from "../http/body.ts";
import { dialectErrors } from "../http/dialect-errors.ts";
import { countTokens } from "./count-tokens.ts";
import { withBody } from "./request-body.ts";
import { serveTranslated, stampOf } from "./translate.ts";

const shapeErrors = dialectErrors(errorBody);

/** Anthropic's error shape, and the header in which its clients look for the request's id. */
export const anthropicReplies: MiddlewareHandler<EdgeEnv> = async (c, next) => {
  await shapeErrors(c, next);
  c.header("request-id", c.get("requestId"));
};

/** For the routes that OpenAI's API has too. */
export function isAnthropicClient(c: EdgeContext): boolean {
  return c.req.raw.headers.has("anthropic-version");
}

export const anthropicRoutes = new Hono<EdgeEnv>();

anthropicRoutes.post("/", (c) =>
  withBody(c, (body) => serveTranslated(c, translateMessages(parseBody(body), stampOf(c)))),
);

anthropicRoutes.post("/count_tokens", (c) => withBody(c, (body) => count(c, body)));

async function count(c: EdgeContext, body: Uint8Array): Promise<Response> {
  const { fields, ignored } = translateCount(parseBody(body));
  c.set("ignored", ignored);
  const { tokens, estimated } = await countTokens(c, fields);
  if (estimated) c.header("x-laneway-token-count", "estimate");
  return c.json({ input_tokens: tokens }, 200, { "x-request-id": c.get("requestId") });
}
