import { Hono } from "hono";
import type { RouteRequest } from "../../coordinator/index.ts";
import { TRACEPARENT } from "../../schema/tunnel/messages.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import { cachedRouting } from "./fleet-view.ts";
import { Journey } from "./journey.ts";
import { keepAlive, within } from "./keep-alive.ts";
import { type Limits, limitsOf, readRouteRequest, TEXT_ROUTES, type TextRoute } from "./route-request.ts";
import { withSimilarities } from "./similarity.ts";
import { readWaitTerms } from "./wait-terms.ts";

/** As long as OpenAI's clients wait. */
const DEFAULT_MAX_WAIT_MS = 600_000;
/** How long headers are held, so that a quick failure keeps its status. */
const HOLD_MS = 10_000;
/** A client's own deadline is waited out too, up to a little under the 60 s after which common proxies give up. */
const MAX_HOLD_MS = 55_000;
const REFUSAL_TRAVEL_MS = 1000;
const RECONSIDER_MS = 1000;

export const completionRoutes = new Hono<EdgeEnv>();

for (const route of TEXT_ROUTES) completionRoutes.post(route, (c) => complete(c, route));

async function complete(c: EdgeContext, route: TextRoute): Promise<Response> {
  const loggedAt = Date.now();
  const caller = c.get("caller");
  const { headers } = c.req.raw;
  const { priority, maxWaitMs } = readWaitTerms(headers, caller);
  const body = await readBody(c.req.raw, MAX_REQUEST_BYTES);
  const { request, stream } = inspect(route, body, limitsOf(caller));
  const routing = await cachedRouting(c);
  const journey = new Journey(c, routing, {
    ...{ id: c.get("requestId"), route, body, priority, loggedAt },
    traceparent: TRACEPARENT.exec(headers.get("traceparent") ?? "")?.[0],
    request: await withSimilarities(c, routing, request),
    maxWaitMs: maxWaitMs ?? DEFAULT_MAX_WAIT_MS,
  });
  const pending = journey.run();
  const quick = await within(pending, RECONSIDER_MS);
  if (quick) return quick;

  c.executionCtx.waitUntil(reconsiderUntil(pending, journey).catch(() => {}));
  const refusalDueMs = (maxWaitMs ?? 0) + REFUSAL_TRAVEL_MS;
  const holdMs = refusalDueMs > MAX_HOLD_MS ? HOLD_MS : Math.max(HOLD_MS, refusalDueMs);
  return keepAlive(c, pending, { stream, holdMs: holdMs - RECONSIDER_MS });
}

// Apart, so that the parsed body is not held while the request waits.
function inspect(route: TextRoute, body: Uint8Array, limits: Limits): { request: RouteRequest; stream: boolean } {
  const fields = parseBody(body);
  return { request: readRouteRequest(route, fields, limits), stream: fields.stream === true };
}

async function reconsiderUntil(pending: Promise<Response>, journey: Journey): Promise<void> {
  do {
    // If this fails, the request stays where it is.
    await journey.reconsider().catch(() => {});
  } while (!(await within(pending, RECONSIDER_MS)));
}
