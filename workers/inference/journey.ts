import { type Choice, coordinatorOf, RETRY_HEADER, type Route, type RouteRequest } from "../../coordinator/index.ts";
import { CLIENT_GONE } from "../../schema/api-error.ts";
import type { Decision, FailedAttempt } from "../../schema/decision.ts";
import type { Priority } from "../../schema/names.ts";
import type { EdgeContext } from "../env.ts";
import { asApiError } from "../http/errors.ts";
import type { Account } from "../ledger/account.ts";
import { inlineImages } from "../media/inline-images.ts";
import { publicFetch } from "../media/public-fetch.ts";
import { cachedRouting, freshRouting, type Routing } from "./fleet-view.ts";
import { type Offer, offer, type Payload } from "./offer.ts";
import { failureResponse, type ProviderFailure, readFailure } from "./provider-failure.ts";
import { routeError } from "./route-request.ts";

const MAX_OFFERS = 16;
/** After this many refusals for a long wait, or moves, a request stays where it is next put. */
const MAX_DETOURS = 3;
const MAX_TEXT_CHARS = 200;

export interface Job extends Pick<Offer, "id" | "traceparent"> {
  payload: Payload;
  request: RouteRequest;
  priority: Priority;
  maxWaitMs: number;
  /** Null for a request of Laneway's own, which is not logged. */
  account: Account | null;
}

/** One request's way to a deployment that answers it: routing, failing over, and moving while it is queued. */
export class Journey {
  readonly #c: EdgeContext;
  readonly #job: Job;
  readonly #deadline: number;
  readonly #failed = new Set<string>();
  readonly #attempts: FailedAttempt[] = [];
  #routing: Routing;
  #viewIsFresh = false;
  #detours = 0;
  /** The host at which it may be queued now, and where it goes if that host gives it back. */
  #queuedAt: Choice | null = null;
  #movingTo: Choice | null = null;
  /** The payload with its images inline, once a host has needed it. A cloud fetches images itself. */
  #inlined: Payload | null = null;

  constructor(c: EdgeContext, routing: Routing, job: Job) {
    this.#c = c;
    this.#routing = routing;
    this.#job = job;
    this.#deadline = Date.now() + job.maxWaitMs;
  }

  /** If no deployment answers, the response is the failure of the best one. */
  async run(): Promise<Response> {
    const first = await this.#route();
    const { decision, latent } = first;
    if (first.error) {
      await this.#log(decision, first.error.status, first.error.message);
      throw routeError(first.error);
    }
    if (latent) this.#inBackground(coordinatorOf(this.#c.env, latent.provider.id).noteLatentDemand(latent.model));
    let failure: ProviderFailure | null = null;
    let detour: ProviderFailure | null = null;
    for (let choice = first.choices[0]; choice; choice = await this.#next()) {
      const response = await this.#offer(choice, decision);
      if (!response.headers.has(RETRY_HEADER)) return response;
      const latest = await readFailure(response);
      if (this.#learn(choice, latest)) failure ??= latest;
      else detour = latest;
    }
    const last = failure ?? detour;
    if (!last || this.#c.req.raw.signal.aborted) {
      await this.#log(decision, CLIENT_GONE, "The client hung up.");
      return new Response(null, { status: CLIENT_GONE });
    }
    await this.#log(decision, last.status, String(last.error.message));
    return failureResponse(last, this.#job.id);
  }

  /** Call at intervals until `run` settles. It moves a queued request that another deployment can start much sooner. */
  async reconsider(): Promise<void> {
    const current = this.#queuedAt;
    if (!current || this.#detours >= MAX_DETOURS) return;
    this.#routing = await cachedRouting(this.#c);
    const better = this.#routing.router.alternative(
      { ...this.#job.request, failed: this.#failed },
      current,
      Date.now(),
    );
    if (!better || this.#queuedAt !== current) return;
    this.#movingTo = better;
    const stillQueued = await coordinatorOf(this.#c.env, current.provider.id).recall(
      this.#job.id,
      better.expectedWaitMs,
    );
    if (!stillQueued && this.#queuedAt === current) this.#queuedAt = null;
  }

  /** With nowhere to go it looks again at a fresh view, since a host may have joined or come back a moment ago. */
  async #route(): Promise<Route> {
    const request = this.#failed.size === 0 ? this.#job.request : { ...this.#job.request, failed: this.#failed };
    const route = this.#routing.router.route(request, Date.now());
    if (this.#viewIsFresh || (!route.error && route.decision.candidates[0]?.tier !== "unavailable")) return route;
    this.#routing = await freshRouting(this.#c.env);
    this.#viewIsFresh = true;
    return this.#routing.router.route(request, Date.now());
  }

  async #next(): Promise<Choice | undefined> {
    if (this.#c.req.raw.signal.aborted || this.#attempts.length >= MAX_OFFERS) return undefined;
    if (this.#movingTo) return this.#movingTo;
    const { choices } = await this.#route();
    // Past the deadline only an immediate start will do, and offering it to a cold host would load it for nothing.
    return Date.now() < this.#deadline ? choices[0] : choices.find(({ expectedWaitMs }) => expectedWaitMs === 0);
  }

  async #offer(choice: Choice, decision: Decision): Promise<Response> {
    const { id, traceparent, request, priority } = this.#job;
    let { payload } = this.#job;
    if (payload.linksImages && choice.provider.kind === "host")
      payload = this.#inlined ??= await this.#inline(decision);
    const { router, catalogue } = this.#routing;
    const now = Date.now();
    router.offered(choice, request, now);
    this.#queuedAt = choice.provider.kind === "host" ? choice : null;
    this.#movingTo = null;
    const plan = {
      key: this.#c.get("caller").id,
      priority,
      promptTokens: request.promptTokens,
      maxTokens: request.maxTokens,
      maxWaitMs: Math.max(1, this.#deadline - now),
      refuseAboveMs: this.#detours < MAX_DETOURS ? choice.refuseAboveMs : null,
    };
    const defaults = catalogue.models.get(choice.model)?.default_parameters ?? {};
    const draft = this.#job.account?.draft(choice, this.#routing, { decision, attempts: this.#attempts }) ?? null;
    return offer(this.#c, choice, { ...payload, id, traceparent, defaults, plan, draft });
  }

  async #inline(decision: Decision): Promise<Payload> {
    const { payload } = this.#job;
    const { signal } = this.#c.req.raw;
    try {
      return { ...payload, body: await inlineImages(payload.body, publicFetch(this.#c.env), signal) };
    } catch (thrown) {
      const error = asApiError(thrown);
      if (signal.aborted) await this.#log(decision, CLIENT_GONE, "The client hung up.");
      else await this.#log(decision, error.status, error.message);
      throw error;
    }
  }

  /** Returns whether it was a real failure. A host that was only outbid, or gave the request back, may be used again. */
  #learn(choice: Choice, { status, headers, error }: ProviderFailure): boolean {
    const cause = String(error.code).slice(0, MAX_TEXT_CHARS);
    this.#attempts.push({ model: choice.model, provider: choice.provider.name, status, cause });
    this.#queuedAt = null;
    if (cause !== "moved") this.#movingTo = null;
    if (cause === "outbid") this.#routing.router.outbid(choice, Number(headers.get(RETRY_HEADER)) || 0, Date.now());
    if ((cause === "outbid" || cause === "moved") && this.#detours++ < MAX_DETOURS) return false;
    this.#failed.add(choice.key);
    return true;
  }

  #log(decision: Decision, status: number, message: string): Promise<void> | undefined {
    return this.#job.account?.close(status, message, { decision, attempts: this.#attempts });
  }

  #inBackground(work: Promise<unknown>): void {
    this.#c.executionCtx.waitUntil(work.catch(() => {}));
  }
}
