import { type Choice, coordinatorOf, inferenceRequest, RETRY_HEADER, type Ticket } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseExact, stringifyExact } from "../../schema/json.ts";
import type { RecordDraft } from "../../schema/request-record.ts";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import { callCloud } from "../clouds/call-cloud.ts";
import type { EdgeContext } from "../env.ts";

const MAX_TOKENS_FIELDS = ["max_tokens", "max_completion_tokens"];

export interface Payload {
  route: EngineRoute;
  /** A JSON object, which is parsed again only if it must be changed. */
  body: Uint8Array;
  /** Set for a body that is a form instead. */
  formType?: string;
  capMaxTokens?: boolean;
}

export interface Offer extends Payload {
  id: string;
  defaults: JsonObject;
  traceparent: string | undefined;
  plan: Ticket["plan"];
  draft: RecordDraft | null;
}

/** Offers a request to one deployment. A response with `RETRY_HEADER` leaves it free to go to another. */
export async function offer(c: EdgeContext, choice: Choice, request: Offer): Promise<Response> {
  const { model } = choice;
  const provider = { id: choice.provider.id, name: choice.provider.name };
  const { id, route, traceparent, plan, draft } = request;
  if (choice.provider.kind === "cloud") {
    return callCloud(c, { provider, model, route, fields: fieldsOf(request), traceparent, draft });
  }
  const body = Object.keys(request.defaults).length === 0 ? request.body : bodyWithDefaults(request);
  const open = {
    model,
    route,
    body_bytes: body.length,
    form_type: request.formType,
    cap_max_tokens: request.capMaxTokens,
    headers: { "x-request-id": id, traceparent },
  };
  const { signal } = c.req.raw;
  // The signal is known to get lost on its way to a Durable Object on some runtimes.
  signal.addEventListener("abort", () => {
    c.executionCtx.waitUntil(
      coordinatorOf(c.env, provider.id)
        .cancel(id)
        .catch(() => {}),
    );
  });
  try {
    return await coordinatorOf(c.env, provider.id).fetch(
      inferenceRequest({ provider, plan, open, draft }, body, signal),
    );
  } catch (error) {
    if (!signal.aborted) console.error(`The coordinator of ${provider.id} failed: ${error}`);
    const message = `The coordinator of the host "${provider.name}" was restarted or is overloaded. Try again.`;
    return new ApiError(503, "coordinator_failed", message, { retryAfterMs: 1000 }).toResponse({ [RETRY_HEADER]: "0" });
  }
}

function fieldsOf({ body, defaults }: Offer): JsonObject {
  const parsed = parseExact(new TextDecoder().decode(body));
  const fields = isObject(parsed) ? parsed : {};
  const isSet = (name: string): boolean => Object.hasOwn(fields, name) && fields[name] !== null;
  // Either name of the output limit overrides a default under the other.
  const missing = Object.entries(defaults).filter(
    ([name]) => !(MAX_TOKENS_FIELDS.includes(name) ? MAX_TOKENS_FIELDS : [name]).some(isSet),
  );
  return { ...fields, ...Object.fromEntries(missing) };
}

function bodyWithDefaults(request: Offer): Uint8Array {
  const body = new TextEncoder().encode(stringifyExact(fieldsOf(request)));
  if (body.length <= MAX_REQUEST_BYTES) return body;
  throw new ApiError(413, "request_too_large", "With the model's default parameters, the request is over the limit.");
}
