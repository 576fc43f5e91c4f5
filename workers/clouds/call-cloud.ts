import {
  callTeam,
  cloudCoordinatorOf,
  type Lease,
  type Provenance,
  provenanceHeaders,
  RENEW_MS,
  RETRY_HEADER,
  type Receipt,
  replyHeaders,
  type Verdict,
} from "../../coordinator/index.ts";
import { ApiError, CLIENT_GONE } from "../../schema/api-error.ts";
import { messageOf } from "../../schema/failure.ts";
import { log } from "../../schema/log.ts";
import { NO_USAGE } from "../../schema/reply/tally.ts";
import { type Outcome, type RecordDraft, wantsReply } from "../../schema/request-record.ts";
import type { EngineRoute, HeadMessage } from "../../schema/tunnel/messages.ts";
import type { EdgeContext } from "../env.ts";
import { asApiError } from "../http/errors.ts";
import { closeAtEdge } from "../ledger/close-at-edge.ts";
import { Attempt } from "./attempt.ts";
import { ClientReply, type ReplyOwner } from "./client-reply.ts";
import { isClientsFault, verdictOf } from "./cloud-error.ts";
import type { CloudContent } from "./upstream-request.ts";

/** Each costs a round trip, and one of the Worker's subrequests. */
const MAX_KEYS_TRIED = 8;

export interface CloudCall extends CloudContent {
  provider: { id: string; name: string };
  model: string;
  route: EngineRoute;
  traceparent?: string;
  /** Null for a call of Laneway's own, which is not logged. */
  draft: RecordDraft | null;
}

/**
 * Resolves at the first token, and never rejects. A response with `RETRY_HEADER` has not been logged, and another
 * provider may try. Any other is logged once, when it ends.
 */
export function callCloud(c: EdgeContext, call: CloudCall): Promise<Response> {
  // The record must be written even when the client's leaving has ended the request.
  return new Promise((respond) => c.executionCtx.waitUntil(new CloudExchange(c, call, respond).run()));
}

/** One request at one cloud, from the first lease to the record. */
class CloudExchange {
  readonly #c: EdgeContext;
  readonly #call: CloudCall;
  readonly #respond: (response: Response) => void;
  readonly #reply: ClientReply;
  readonly #arrivedAt = Date.now();
  #current: { attempt: Attempt; receipt: Receipt; startedAt: number } | null = null;
  #hungUp: ApiError | null = null;

  constructor(c: EdgeContext, call: CloudCall, respond: (response: Response) => void) {
    this.#c = c;
    this.#call = call;
    this.#respond = respond;
    const owner: ReplyOwner = { begin: (head, body) => this.#begin(head, body), left: () => this.#hangUp() };
    this.#reply = new ClientReply(owner, call.draft?.terms.hold === "urgent");
  }

  async run(): Promise<void> {
    const { signal } = this.#c.req.raw;
    const hangUp = (): void => this.#hangUp();
    signal.addEventListener("abort", hangUp);
    if (signal.aborted) hangUp();
    const renewing = this.#call.draft?.terms.hold ? setInterval(() => this.#renew(), RENEW_MS) : null;
    const refusal = await this.#tryKeys().catch(asApiError);
    clearInterval(renewing);
    signal.removeEventListener("abort", hangUp);
    if (!refusal) return;
    if (!this.#hungUp)
      return this.#respond(refusal.toResponse({ ...provenanceHeaders(this.#provenance()), [RETRY_HEADER]: "1" }));
    this.#respond(new Response(null, { status: CLIENT_GONE }));
    // The cloud did no work, whether or not it was called.
    const { draft } = this.#call;
    if (draft) await closeAtEdge(this.#c, draft, { ...this.#outcome(this.#hungUp), startedAt: null });
  }

  /** One that fails is made good by the next. */
  #renew(): void {
    const { draft } = this.#call;
    if (!draft) return;
    callTeam(this.#c.env, draft.terms.team, (team) => team.settle([], [[draft.id, draft.terms.offer]])).catch(() => {});
  }

  /** Null when the request has ended here, and otherwise why it could not begin. */
  async #tryKeys(): Promise<ApiError | null> {
    const tried: number[] = [];
    let lastError: ApiError | null = null;
    while (tried.length < MAX_KEYS_TRIED && !this.#hungUp) {
      const lease = await this.#lease(tried);
      // Where no other key is left, the provider's own words say more than the coordinator's.
      if (lease instanceof ApiError) return lastError?.status === lease.status ? withWait(lastError, lease) : lease;
      tried.push(lease.receipt.key);
      lastError = await this.#attempt(lease);
      if (!lastError) return null;
      const { kind } = verdictOf(lastError);
      if (kind !== "rate_limited" && kind !== "key_refused") break;
    }
    return lastError ?? this.#hungUp;
  }

  async #lease(tried: number[]): Promise<Lease | ApiError> {
    const { provider, model } = this.#call;
    try {
      const answer = await cloudCoordinatorOf(this.#c.env, provider.id).lease(model, tried);
      if ("target" in answer) return answer;
      return new ApiError(answer.status, answer.code, answer.message, { retryAfterMs: answer.retryAfterMs });
    } catch (error) {
      this.#logFailure(error);
      const message = `The coordinator of the cloud "${provider.name}" was restarted or is overloaded. Try again.`;
      return new ApiError(503, "coordinator_failed", message, { retryAfterMs: 1000 });
    }
  }

  /** Null when the request has ended with this attempt. */
  async #attempt({ target, receipt }: Lease): Promise<ApiError | null> {
    const { provider, model, route, fields, form, traceparent, draft } = this.#call;
    const headers = { "x-request-id": this.#c.get("requestId"), ...(traceparent && { traceparent }) };
    const terms = {
      name: provider.name,
      bindings: this.#c.env,
      headers,
      model,
      route,
      fields,
      form,
      keep_text: wantsReply(draft),
    };
    const attempt = new Attempt(target, terms, this.#reply);
    this.#current = { attempt, receipt, startedAt: Date.now() };
    if (this.#hungUp) attempt.stop(this.#hungUp);
    const error = await attempt.run();
    const verdict: Verdict = error ? verdictOf(error) : { kind: "served", restMs: attempt.exhaustedMs };
    if (error?.status === CLIENT_GONE) {
      this.#respond(new Response(null, { status: CLIENT_GONE }));
      this.#reply.abort();
    } else if (error) {
      // Tokens that came in the same read as the error begin the reply, as they would have a moment sooner.
      attempt.answer.flush();
      if (!this.#reply.started && !isClientsFault(error)) {
        await this.#report(receipt, verdict, null);
        return error;
      }
      if (this.#reply.isFile) this.#reply.abort();
      else attempt.answer.fail(error);
    }
    const reported = this.#report(receipt, verdict, this.#outcome(error)).then(() => this.#reply.release());
    await Promise.all([reported, attempt.close()]);
    return null;
  }

  #begin(head: HeadMessage, body: BodyInit): void {
    const { status } = head;
    const headers = replyHeaders(head, this.#provenance());
    this.#respond(new Response(body, { status, headers }));
    if (typeof body === "string" || !this.#current) return;
    // Other requests wait on a trial, and would use a spent key, so neither is left untold until the stream ends.
    const { attempt, receipt } = this.#current;
    if (!receipt.trial && attempt.exhaustedMs === null) return;
    this.#c.executionCtx.waitUntil(this.#report(receipt, { kind: "served", restMs: attempt.exhaustedMs }, null));
    attempt.exhaustedMs = null;
  }

  #hangUp(): void {
    this.#hungUp ??= new ApiError(CLIENT_GONE, "client_closed", "The client hung up.");
    this.#current?.attempt.stop(this.#hungUp);
  }

  async #report(receipt: Receipt, verdict: Verdict, outcome: Outcome | null): Promise<void> {
    const { provider, draft } = this.#call;
    try {
      await cloudCoordinatorOf(this.#c.env, provider.id).report(receipt, verdict, draft && outcome && [draft, outcome]);
    } catch (error) {
      this.#logFailure(error);
      if (draft && outcome) await closeAtEdge(this.#c, draft, outcome);
    }
  }

  #outcome(error: ApiError | null): Outcome {
    const { model, provider } = this.#call;
    const tally = this.#current?.attempt.answer.tally;
    const usage = tally?.usage ?? NO_USAGE;
    return {
      model,
      provider: provider.name,
      status: error?.status ?? 200,
      error: error?.message ?? null,
      promptTokens: usage.prompt_tokens,
      cachedTokens: usage.cached_tokens,
      completionTokens: usage.completion_tokens,
      audioSeconds: usage.audio_seconds,
      estimated: usage.estimated === true,
      reply: tally?.text,
      startedAt: this.#current?.startedAt ?? null,
      firstTokenAt: this.#reply.servedAt,
      endedAt: Date.now(),
    };
  }

  #logFailure(error: unknown): void {
    const fields = {
      request_id: this.#c.get("requestId"),
      provider: this.#call.provider.name,
      error: messageOf(error),
    };
    log("error", "a cloud's coordinator failed", fields);
  }

  #provenance(): Provenance {
    const { provider, model } = this.#call;
    const times = { arrivedAt: this.#arrivedAt, startedAt: this.#current?.startedAt ?? null };
    return { requestId: this.#c.get("requestId"), provider: provider.name, model, ...times };
  }
}

function withWait({ status, code, message }: ApiError, { retryAfterMs }: ApiError): ApiError {
  return new ApiError(status, code, message, { retryAfterMs });
}
