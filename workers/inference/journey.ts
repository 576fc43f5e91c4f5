import { type Choice, coordinatorOf, RETRY_HEADER, type Route, type RouteRequest } from "../../coordinator/index.ts";
import { CLIENT_GONE } from "../../schema/api-error.ts";
import type { Decision } from "../../schema/decision.ts";
import type { Priority } from "../../schema/names.ts";
import type { Begun } from "../../schema/tunnel/messages.ts";
import type { EdgeContext } from "../env.ts";
import { asApiError } from "../http/errors.ts";
import type { Account, Trail } from "../ledger/account.ts";
import { inlineImages } from "../media/inline-images.ts";
import { publicFetch } from "../media/public-fetch.ts";
import { cachedRouting, freshRouting, type Routing } from "./fleet-view.ts";
import { Itinerary } from "./itinerary.ts";
import { type Offer, offer, type Payload } from "./offer.ts";
import { failureResponse, type ProviderFailure, readFailure } from "./provider-failure.ts";
import { holdBody } from "./request-body.ts";
import { routeError } from "./route-request.ts";

export interface Job extends Pick<Offer, "id" | "traceparent"> {
  payload: Payload;
  request: RouteRequest;
  priority: Priority;
  maxWaitMs: number;
  /** A warm lane turns it away if its queue is long, and would take more than this to serve. */
  shedAboveMs?: number;
  /** Null for a request of Laneway's own, which is not logged. */
  account: Account | null;
  /** For the rest of an answer, which only a host's lane of the same model can give. */
  rest?: { model: string; begun: Begun };
}

/** One request's way to a deployment that answers it: routing, failing over, and moving while it is queued. */
export class Journey {
  /** The deployment of the latest offer, and what it was sent. */
  last: { choice: Choice; payload: Payload } | null = null;
  readonly #c: EdgeContext;
  readonly #job: Job;
  readonly #itinerary: Itinerary;
  readonly #deadline: number;
  #routing: Routing;
  #viewIsFresh = false;
  #decision: Decision | null = null;
  #choices: readonly Choice[] = [];
  /** The host at which it may be queued now, and where it goes if that host gives it back. */
  #queuedAt: Choice | null = null;
  #movingTo: Choice | null = null;
  /** The payload with its images inline, once a host has needed it. A cloud fetches images itself. */
  #inlined: Payload | null = null;

  constructor(c: EdgeContext, routing: Routing, job: Job, itinerary = new Itinerary([])) {
    this.#c = c;
    this.#routing = routing;
    this.#job = job;
    this.#itinerary = itinerary;
    this.#deadline = Date.now() + job.maxWaitMs;
  }

  get trail(): Trail {
    return { decision: this.#decision, attempts: this.#itinerary.attempts };
  }

  /** If no deployment answers, the response is the failure of the best one. */
  async run(): Promise<Response> {
    const { decision, latent, error } = await this.#route();
    this.#decision = decision;
    if (error) {
      await this.#close(error.status, error.message);
      throw routeError(error);
    }
    if (latent) this.#inBackground(coordinatorOf(this.#c.env, latent.provider.id).noteLatentDemand(latent.model));
    const answer = await this.#offerInTurn(this.#itinerary.pick(this.#choices, Date.now()));
    if (answer instanceof Response) return answer;
    if (!answer || this.#c.req.raw.signal.aborted) {
      await this.#close(CLIENT_GONE, "The client hung up.");
      return new Response(null, { status: CLIENT_GONE });
    }
    await this.#close(answer.status, String(answer.error.message));
    return failureResponse(answer, this.#job.id);
  }

  /** For the rest of an answer. Null if no lane gives it, which leaves the account open. */
  async resume(): Promise<Response | null> {
    this.#decision = (await this.#route()).decision;
    const answer = await this.#offerInTurn(await this.#next());
    return answer instanceof Response ? answer : null;
  }

  /** Call at intervals until `run` settles. It moves a queued request that another deployment can start much sooner. */
  async reconsider(): Promise<void> {
    const current = this.#queuedAt;
    if (!current || !this.#itinerary.mayDetour) return;
    this.#routing = await cachedRouting(this.#c);
    const request = { ...this.#job.request, failed: this.#itinerary.failed };
    const better = this.#routing.router.alternative(request, current, Date.now());
    if (!better || this.#queuedAt !== current || this.#itinerary.isShunned(better, Date.now())) return;
    this.#movingTo = better;
    const stillQueued = await coordinatorOf(this.#c.env, current.provider.id).recall(
      this.#job.id,
      better.expectedWaitMs,
    );
    if (!stillQueued && this.#queuedAt === current) this.#queuedAt = null;
  }

  async #offerInTurn(first: Choice | undefined): Promise<Response | ProviderFailure | null> {
    let failure: ProviderFailure | null = null;
    let detour: ProviderFailure | null = null;
    for (let choice = first; choice; choice = await this.#next()) {
      const response = await this.#offer(choice);
      if (!response.headers.has(RETRY_HEADER)) {
        if (response.ok) this.#itinerary.answered(choice);
        return response;
      }
      const latest = await readFailure(response);
      const { code } = latest.error;
      this.#queuedAt = null;
      if (code !== "moved") this.#movingTo = null;
      if (code === "outbid")
        this.#routing.router.outbid(choice, Number(latest.headers.get(RETRY_HEADER)) || 0, Date.now());
      if (this.#itinerary.learn(choice, latest)) failure ??= latest;
      else detour = latest;
    }
    return failure ?? detour;
  }

  /** With nowhere to go it looks again at a fresh view, since a host may have joined or come back a moment ago. */
  async #route(): Promise<Route> {
    const route = this.#routeNow();
    const hasHope = this.#choices.length > 0 && route.decision.candidates[0]?.tier !== "unavailable";
    if (hasHope || this.#viewIsFresh) return route;
    this.#routing = await freshRouting(this.#c.env);
    this.#viewIsFresh = true;
    return this.#routeNow();
  }

  #routeNow(): Route {
    const { request, rest } = this.#job;
    const { failed } = this.#itinerary;
    const route = this.#routing.router.route(failed.size === 0 ? request : { ...request, failed }, Date.now());
    this.#choices = rest ? route.choices.filter((choice) => isLaneOf(rest.model, choice)) : route.choices;
    return route;
  }

  async #next(): Promise<Choice | undefined> {
    if (this.#c.req.raw.signal.aborted || this.#itinerary.isOver) return undefined;
    if (this.#movingTo) return this.#movingTo;
    await this.#route();
    if (this.#choices.length === 0 && this.#itinerary.turnBack()) this.#routeNow();
    const now = Date.now();
    // Past the deadline only an immediate start will do, and offering it to a cold host would load it for nothing.
    const inTime = now < this.#deadline ? this.#choices : this.#choices.filter((each) => each.expectedWaitMs === 0);
    return this.#itinerary.pick(inTime, now);
  }

  async #offer(choice: Choice): Promise<Response> {
    const { id, traceparent, request, priority, shedAboveMs, account, rest } = this.#job;
    let { payload } = this.#job;
    if (payload.linksImages && choice.provider.kind === "host") payload = this.#inlined ??= await this.#inline();
    const { router, catalogue } = this.#routing;
    const now = Date.now();
    router.offered(choice, request, now);
    this.last = { choice, payload };
    this.#queuedAt = choice.provider.kind === "host" ? choice : null;
    this.#movingTo = null;
    const others = this.#choices.filter(({ key }) => key !== choice.key);
    const hasRival = !rest && this.#itinerary.mayDetour && !others.some((each) => this.#itinerary.isShunned(each, now));
    const plan = {
      key: this.#c.get("caller").id,
      priority,
      promptTokens: request.promptTokens,
      maxTokens: request.maxTokens,
      maxWaitMs: Math.max(1, this.#deadline - now),
      refuseAboveMs: hasRival ? choice.refuseAboveMs : null,
      shedAboveMs,
    };
    return offer(this.#c, choice, {
      ...payload,
      ...{ id, traceparent, plan, continues: rest?.begun },
      defaults: catalogue.models.get(choice.model)?.default_parameters ?? {},
      draft: account?.draft(choice, this.#routing, this.trail, rest?.begun.tokens) ?? null,
      hasAlternative: others.length > 0 && !this.#itinerary.hasReturned,
      // Handing over costs a call at the end of each stream, so it is not asked for where there is no other lane.
      handsOver: payload.continuable && (rest !== undefined || this.#hasOtherLane(choice)),
    });
  }

  /** One that has failed this request, or is offline now, may be back by the time that it is needed. */
  #hasOtherLane({ model, provider }: Choice): boolean {
    return this.#routing.view.hosts.some(
      ({ id, deployments }) => id !== provider.id && deployments.some((each) => each.model === model),
    );
  }

  async #inline(): Promise<Payload> {
    const { payload } = this.#job;
    const { signal } = this.#c.req.raw;
    const hold = holdBody(this.#c);
    try {
      const body = await inlineImages(payload.body, publicFetch(this.#c.env), signal, (bytes) => hold?.grow(bytes));
      hold?.resize(payload.body.length + body.length);
      return { ...payload, linksImages: false, body };
    } catch (thrown) {
      const error = asApiError(thrown);
      await (signal.aborted
        ? this.#close(CLIENT_GONE, "The client hung up.")
        : this.#close(error.status, error.message));
      throw error;
    } finally {
      hold?.release();
    }
  }

  #close(status: number, message: string): Promise<void> | undefined {
    return this.#job.account?.close(status, message, this.trail);
  }

  #inBackground(work: Promise<unknown>): void {
    this.#c.executionCtx.waitUntil(work.catch(() => {}));
  }
}

function isLaneOf(model: string, choice: Choice): boolean {
  return choice.model === model && choice.provider.kind === "host";
}
