import {
  type Admission,
  arrivalOf,
  type Choice,
  type Claim,
  callTeam,
  contentOf,
  type Rejection,
  type RouteRequest,
} from "../../coordinator/index.ts";
import { ApiError, CLIENT_GONE } from "../../schema/api-error.ts";
import { messageOf } from "../../schema/failure.ts";
import { log } from "../../schema/log.ts";
import type { Priority } from "../../schema/names.ts";
import { MAX_CONTENT_CHARS, type RecordDraft, type Terms } from "../../schema/request-record.ts";
import type { EdgeContext } from "../env.ts";
import type { Routing } from "../inference/fleet-view.ts";
import type { Payload } from "../inference/offer.ts";
import { closeAtEdge } from "./close-at-edge.ts";
import { amountsOf, type Demand, demandOf, possiblePrices } from "./demand.ts";
import { logAtEdge } from "./edge-log.ts";
import { limitError, limitHeaders } from "./limit-replies.ts";

declare module "hono" {
  interface ContextVariableMap {
    account: Account | undefined;
    /** Set by a route that knows better than `demandOf`. */
    demand: Demand | undefined;
  }
}

const INFERENCE_PATH =
  /^\/(v1\/((chat\/)?completions|responses|messages|embeddings|rerank(ing)?|audio\/(speech|transcriptions)|images\/(generations|edits))|api\/(chat|generate|embed(dings)?))$/;
const NO_TRAIL: Trail = { decision: null, attempts: [] };
const NO_DEMAND: Demand = { promptTokens: 0 };
/** Enough for one character more than is kept, however they are encoded. */
const MAX_CONTENT_BYTES = 3 * (MAX_CONTENT_CHARS + 1);

export interface Order {
  request: RouteRequest;
  payload: Payload;
  priority: Priority;
  routing: Routing;
}

export type Trail = Pick<RecordDraft, "decision" | "attempts">;

/** Throws the 429 of a limit. Only a caller with limits is given a promise. */
export function openAccount(c: EdgeContext, order: Order): Account | Promise<Account> {
  const account = new Account(c, order);
  c.set("account", account);
  const { limits, teamLimits, keepContent } = c.get("caller");
  if (limits || teamLimits) return account.admit(order);
  if (keepContent) keepPrompt(c, order.payload);
  return account;
}

/** Gives an inference request that ends in a thrown error its record, unless it has one. */
export function recordRefusal(c: EdgeContext, { status, message }: ApiError): Promise<void> | undefined {
  if (!c.get("caller") || c.req.method !== "POST" || !INFERENCE_PATH.test(c.req.path)) return undefined;
  const account = c.get("account") ?? new Account(c, null);
  if (c.req.raw.signal.aborted) return account.close(CLIENT_GONE, "The client hung up.", NO_TRAIL);
  return account.close(status, message, NO_TRAIL);
}

export function addLimitHeaders(c: EdgeContext): void {
  const headers = c.get("account")?.headers;
  if (!headers) return;
  // `c.header` would copy the response for each.
  const response = new Response(c.res.body, c.res);
  for (const [name, value] of headers) response.headers.set(name, value);
  c.res = undefined;
  c.res = response;
}

/** One request, as the edge accounts for it. It holds nothing of the request's body. */
export class Account {
  headers: Map<string, string> | null = null;
  readonly #c: EdgeContext;
  readonly #id: string;
  readonly #at: number;
  readonly #model: string;
  readonly #demand: Demand;
  readonly #priority: Priority | undefined;
  readonly #maxTokens: number | undefined;
  #hold: Terms["hold"];
  #offers = 0;
  #closed = false;

  /** `order` is null for a request that was refused before it was understood. */
  constructor(c: EdgeContext, order: Order | null) {
    this.#c = c;
    this.#id = c.get("requestId");
    this.#at = arrivalOf(this.#id);
    this.#model = order?.request.model ?? "";
    this.#demand = order ? (c.get("demand") ?? demandOf(order.request, order.payload)) : NO_DEMAND;
    this.#priority = order?.priority;
    this.#maxTokens = order?.request.maxTokens ?? undefined;
  }

  async admit({ request, payload, routing }: Order): Promise<this> {
    const { id: key, limits, teamLimits, keepContent } = this.#c.get("caller");
    const budgeted = [limits, teamLimits].some((each) => (each?.spend_per_day ?? each?.spend_per_month) !== undefined);
    const amounts = amountsOf(request, this.#demand, budgeted ? possiblePrices(request, routing) : []);
    const admission = await this.#ask({ id: this.#id, at: this.#at, key, limits, teamLimits, ...amounts });
    this.headers = limitHeaders(admission.standings, admission.denial);
    if (admission.denial) {
      const error = limitError(admission.denial);
      this.#close(NO_TRAIL, { status: error.status, error: error.message, limited: true });
      throw error;
    }
    this.#hold = admission.urgent ? "urgent" : "lazy";
    if (keepContent) keepPrompt(this.#c, payload);
    return this;
  }

  /** Once for each offer. `carriedTokens` is what the client already has of an answer that this offer continues. */
  draft({ model, provider }: Choice, { catalogue }: Routing, trail: Trail, carriedTokens = 0): RecordDraft {
    this.#offers++;
    const draft = this.#draft(trail);
    const { terms } = draft;
    terms.routedMs = Math.max(0, Date.now() - this.#at);
    terms.tier = trail.decision?.candidates.find(
      (each) => each.model === model && each.provider === provider.name,
    )?.tier;
    terms.prices = catalogue.models.get(model)?.prices;
    if (carriedTokens > 0) terms.carriedTokens = carriedTokens;
    return draft;
  }

  /** For a request that no provider took. Await it before answering. Only the first closing counts. */
  close(status: number, error: string, trail: Trail): Promise<void> | undefined {
    return this.#close(trail, { status, error });
  }

  #close(trail: Trail, rejection: Rejection): Promise<void> | undefined {
    if (this.#closed) return undefined;
    this.#closed = true;
    return closeAtEdge(this.#c, this.#draft(trail), rejection);
  }

  /** A limit that cannot be checked refuses, or an outage would lift every budget. */
  async #ask(claim: Claim): Promise<Admission> {
    const { teamId } = this.#c.get("caller");
    try {
      return await callTeam<Admission>(this.#c.env, teamId, (team) => team.admit(claim));
    } catch (error) {
      log("error", "could not check limits", { request_id: this.#id, team_id: teamId, error: messageOf(error) });
      // The team may have admitted it all the same.
      this.#hold = "lazy";
      const message = "This key's limits could not be checked, so the request was not sent on. Try again.";
      throw new ApiError(503, "limits_unavailable", message, { retryAfterMs: 1000 });
    }
  }

  #draft({ decision, attempts }: Trail): RecordDraft {
    const { id: key_id, teamId, userId, keepContent } = this.#c.get("caller");
    const { promptTokens, images, audioMs } = this.#demand;
    const terms: Terms = {
      team: teamId,
      user: userId ?? undefined,
      route: this.#c.req.path,
      priority: this.#priority,
      maxTokens: this.#maxTokens,
      offer: this.#offers,
      promptTokens,
      images,
      audioMs,
      hold: this.#hold,
      keepReply: keepContent || undefined,
    };
    return { id: this.#id, at: this.#at, key_id, requested_model: this.#model, decision, attempts, terms };
  }
}

/** A form is mostly a file, and is not kept. */
function keepPrompt(c: EdgeContext, { body, formType }: Payload): void {
  if (formType) return;
  const text = new TextDecoder().decode(body.subarray(0, MAX_CONTENT_BYTES));
  logAtEdge(c, c.get("caller").teamId, contentOf(c.get("requestId"), "prompt", text));
}
