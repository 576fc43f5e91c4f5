import {
  AGAIN,
  type Choice,
  COORDINATOR_URL,
  coordinatorOf,
  inferenceInit,
  RETRY_HEADER,
  type Ticket,
} from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { JsonObject } from "../../schema/json.ts";
import { log } from "../../schema/log.ts";
import { type RecordDraft, wantsReply } from "../../schema/request-record.ts";
import type { Begun, EngineRoute } from "../../schema/tunnel/messages.ts";
import { callCloud } from "../clouds/call-cloud.ts";
import type { CloudContent } from "../clouds/upstream-request.ts";
import type { EdgeContext } from "../env.ts";
import { bodyWithDefaults, fieldsWithDefaults, formDefaults } from "./default-parameters.ts";

export interface Payload {
  route: EngineRoute;
  /** A JSON object, which is parsed again only if it must be changed. */
  body: Uint8Array;
  /** Set for a body that is a form instead. */
  formType?: string;
  capMaxTokens?: boolean;
  /** How many answers it asks for, each of up to `max_tokens`. */
  choices?: number;
  /** The chat names public images, which a host must be given inline. */
  linksImages?: boolean;
  /** It streams plain text, so another lane could go on with its answer. */
  continuable?: boolean;
}

export interface Offer extends Payload {
  id: string;
  defaults: JsonObject;
  traceparent: string | undefined;
  plan: Ticket["plan"];
  draft: RecordDraft | null;
  hasAlternative: boolean;
  handsOver: boolean | undefined;
  continues: Begun | undefined;
}

/** Offers a request to one deployment. A response with `RETRY_HEADER` leaves it free to go to another. */
export function offer(c: EdgeContext, choice: Choice, request: Offer): Promise<Response> {
  const { model } = choice;
  const provider = { id: choice.provider.id, name: choice.provider.name };
  const { id, route, traceparent, plan, draft } = request;
  if (choice.provider.kind === "cloud") {
    return callCloud(c, { provider, model, route, ...contentOf(request), traceparent, draft });
  }
  const body = bodyWithDefaults(request.body, request.formType, request.defaults);
  const open = {
    model,
    route,
    body_bytes: body.length,
    form_type: request.formType,
    cap_max_tokens: request.capMaxTokens,
    keep_text: wantsReply(draft) || undefined,
    hands_over: request.handsOver || undefined,
    continues: request.continues,
    headers: { "x-request-id": id, traceparent },
  };
  return callHost(c, { provider, plan, open, draft, hasAlternative: request.hasAlternative }, body, c.req.raw.signal);
}

/** Never rejects. */
export async function callHost(
  c: EdgeContext,
  ticket: Ticket,
  body: Uint8Array,
  signal: AbortSignal,
): Promise<Response> {
  const { provider, open } = ticket;
  // The signal is known to get lost on its way to a Durable Object on some runtimes.
  const cancel = (): void => {
    c.executionCtx.waitUntil(
      coordinatorOf(c.env, provider.id)
        .cancel(open.headers["x-request-id"])
        .catch(() => {}),
    );
  };
  signal.addEventListener("abort", cancel);
  try {
    const response = await coordinatorOf(c.env, provider.id).fetch(
      COORDINATOR_URL,
      inferenceInit(ticket, body, signal),
    );
    // A reply of a stated length is whole. A listener that is left keeps the request alive until a full collection.
    if (response.headers.has("content-length")) signal.removeEventListener("abort", cancel);
    return response;
  } catch (error) {
    if (!signal.aborted) {
      const fields = { request_id: open.headers["x-request-id"], provider: provider.id, cause: String(error) };
      log("warn", "A coordinator failed", fields);
    }
    // One that was reset is back at once, but one that is overloaded must be left alone.
    const retry = error instanceof Error && "overloaded" in error && error.overloaded ? "0" : AGAIN;
    const message = `The coordinator of the host "${provider.name}" was restarted or is overloaded. Try again.`;
    return new ApiError(503, "coordinator_failed", message, { retryAfterMs: 1000 }).toResponse({
      [RETRY_HEADER]: retry,
    });
  }
}

function contentOf({ body, formType, defaults }: Offer): CloudContent {
  if (!formType) return { fields: fieldsWithDefaults(body, defaults) };
  return { fields: {}, form: { body, type: formType, changes: formDefaults(body, formType, defaults) } };
}
