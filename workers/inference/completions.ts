import { Hono } from "hono";
import { type EngineRoute, engineRoute, TRACEPARENT } from "../../schema/tunnel/messages.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import { findCandidates } from "./candidates.ts";
import { forward } from "./forward.ts";
import { keepAlive } from "./keep-alive.ts";
import { readFields, readWaitTerms } from "./request-fields.ts";

/** As long as OpenAI's clients wait. */
const DEFAULT_MAX_WAIT_MS = 600_000;
/** How long headers are held, so that a quick failure keeps its status. */
const HOLD_MS = 10_000;
/** A client's own deadline is waited out too, up to a little under the 60 s after which common proxies give up. */
const MAX_HOLD_MS = 55_000;
const REFUSAL_TRAVEL_MS = 1000;

export const completionRoutes = new Hono<EdgeEnv>();

for (const route of engineRoute.options) completionRoutes.post(route, (c) => complete(c, route));

async function complete(c: EdgeContext, route: EngineRoute): Promise<Response> {
  const caller = c.get("caller");
  const { headers } = c.req.raw;
  const { priority, maxWaitMs } = readWaitTerms(headers, caller);
  const body = await readBody(c.req.raw, MAX_REQUEST_BYTES);
  const { model, stream, promptTokens, maxTokens } = readFields(route, parseBody(body));
  const traceparent = TRACEPARENT.exec(headers.get("traceparent") ?? "")?.[0];
  const pending = forward(c, await findCandidates(c, model), {
    body,
    plan: { key: caller.id, priority, promptTokens, maxTokens, maxWaitMs: maxWaitMs ?? DEFAULT_MAX_WAIT_MS },
    open: { model, route, body_bytes: body.length, headers: { "x-request-id": c.get("requestId"), traceparent } },
  });
  const refusalDueMs = (maxWaitMs ?? 0) + REFUSAL_TRAVEL_MS;
  return keepAlive(c, pending, {
    stream,
    holdMs: refusalDueMs > MAX_HOLD_MS ? HOLD_MS : Math.max(HOLD_MS, refusalDueMs),
  });
}
