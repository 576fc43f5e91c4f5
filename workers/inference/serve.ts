import type { RouteRequest } from "../../coordinator/index.ts";
import type { JsonObject } from "../../schema/json.ts";
import { TRACEPARENT } from "../../schema/tunnel/messages.ts";
import type { EdgeContext } from "../env.ts";
import { openAccount } from "../ledger/account.ts";
import { linksPublicImages } from "../media/inline-images.ts";
import { withContinuation } from "./continuation.ts";
import { cachedRouting } from "./fleet-view.ts";
import { type Job, Journey } from "./journey.ts";
import { keepAlive, presented } from "./keep-alive.ts";
import type { Payload } from "./offer.ts";
import type { Presenter } from "./presenter.ts";
import { type BodyHold, holdBody } from "./request-body.ts";
import { isContinuable } from "./rest-of-answer.ts";
import { choicesOf, limitsOf, readRouteRequest, type TextRoute } from "./route-request.ts";
import { withSimilarities } from "./similarity.ts";
import { readWaitTerms } from "./wait-terms.ts";
import { within } from "./within.ts";

/** As long as OpenAI's clients wait. */
const DEFAULT_MAX_WAIT_MS = 600_000;
/** Behind a queue that would take longer, a quick 429 serves a client better, unless it has said that it will wait. */
const DEFAULT_SHED_ABOVE_MS = 30_000;
/** Of a stated wait. The rest is a margin, so that whoever is admitted is also served. */
const SHED_SHARE = 0.75;
/** How long headers are held, so that a quick failure keeps its status. */
const HOLD_MS = 10_000;
/** A client's own deadline is waited out too, up to a little under the 60 s after which common proxies give up. */
const MAX_HOLD_MS = 55_000;
const REFUSAL_TRAVEL_MS = 1000;
const RECONSIDER_MS = 1000;

export interface TextWork extends Payload {
  route: TextRoute;
  /** `body`, parsed. */
  fields: JsonObject;
}

/** Serves a chat or text completion in the internal form. It is not async, so `fields` is not held during the wait. */
export function serveText(c: EdgeContext, { fields, ...payload }: TextWork, presenter: Presenter): Promise<Response> {
  const request = readRouteRequest(payload.route, fields, limitsOf(c.get("caller")));
  if (payload.capMaxTokens) request.capMaxTokens = true;
  if (request.needs.includes("vision")) payload.linksImages = linksPublicImages(fields);
  payload.choices = choicesOf(fields);
  payload.continuable = isContinuable(fields);
  return serve(c, payload, request, presenter);
}

/** Takes any inference request to a deployment, and its reply to the client. */
export async function serve(
  c: EdgeContext,
  payload: Payload,
  request: RouteRequest,
  presenter: Presenter,
): Promise<Response> {
  const { headers } = c.req.raw;
  const { priority, maxWaitMs } = readWaitTerms(headers, c.get("caller"));
  const routing = await cachedRouting(c);
  const opening = openAccount(c, { request, payload, priority, routing });
  const account = opening instanceof Promise ? await opening : opening;
  const compared = withSimilarities(c, routing, request);
  const job: Job = {
    ...{ id: c.get("requestId"), payload, priority, account },
    traceparent: TRACEPARENT.exec(headers.get("traceparent") ?? "")?.[0],
    request: compared instanceof Promise ? await compared : compared,
    maxWaitMs: maxWaitMs ?? DEFAULT_MAX_WAIT_MS,
    shedAboveMs: maxWaitMs === null ? DEFAULT_SHED_ABOVE_MS : maxWaitMs * SHED_SHARE,
  };
  const journey = new Journey(c, routing, job);
  const answered = journey.run();
  const pending = payload.continuable ? answered.then((first) => withContinuation(c, first, job, journey)) : answered;
  const quick = await within(pending, RECONSIDER_MS);
  if (quick) return presented(c, quick, presenter);

  c.executionCtx.waitUntil(attend(pending, journey, holdBody(c)).catch(() => {}));
  const refusalDueMs = (maxWaitMs ?? 0) + REFUSAL_TRAVEL_MS;
  const holdMs = refusalDueMs > MAX_HOLD_MS ? HOLD_MS : Math.max(HOLD_MS, refusalDueMs);
  return keepAlive(c, pending, presenter, holdMs - RECONSIDER_MS);
}

/** Looks after a request that has to wait. */
async function attend(pending: Promise<Response>, journey: Journey, body: BodyHold | undefined): Promise<void> {
  try {
    do {
      body?.renew();
      // If this fails, the request stays where it is.
      await within(journey.reconsider(), RECONSIDER_MS).catch(() => {});
    } while (!(await within(pending, RECONSIDER_MS)));
  } finally {
    body?.release();
  }
}
