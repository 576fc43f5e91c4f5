import type { AdminAction, ProviderStatus } from "../schema/admin.ts";
import { ApiError } from "../schema/api-error.ts";
import type { HostReport } from "../schema/host-report.ts";
import type { Outcome, RecordDraft } from "../schema/request-record.ts";
import { decodeMessage, type Frame, FrameType, jsonFrame, readJson } from "../schema/tunnel/frames.ts";
import { type AgentMessage, agentMessage, type CoordinatorMessage } from "../schema/tunnel/messages.ts";
import { Outbox } from "../schema/tunnel/outbox.ts";
import { ProtocolError } from "../schema/tunnel/protocol.ts";
import { HostState } from "./host-state.ts";
import type { PlannerEffect, PlannerEvent, Refusal } from "./planner/contract.ts";
import { Planner } from "./planner/planner.ts";
import { Exchange, type ExchangeOwner } from "./relay/exchange.ts";
import type { Directive } from "./router/contract.ts";
import type { Identity, Ticket } from "./ticket.ts";

const MAX_STREAM_ID = 0xffff_ffff;
/** Token counts take no slot, so they have a bound of their own. */
const MAX_COUNTS = 32;

const REFUSAL_STATUS: Record<Refusal["code"], number> = {
  queue_full: 429,
  wait_exceeded: 503,
  never_fits: 503,
  lane_failed: 503,
  host_offline: 503,
  model_not_found: 404,
  outbid: 503,
  moved: 503,
  host_draining: 503,
  model_barred: 503,
};

export interface SessionOwner {
  send(message: Uint8Array): void;
  /** What admins have pinned or unpinned, which outlasts the session. */
  pins(): Iterable<[model: string, pinned: boolean]>;
  directive(): Directive | undefined;
  log(draft: RecordDraft, outcome: Outcome): Promise<void> | undefined;
  record(effect: Extract<PlannerEffect, { type: "record" }>): void;
  /** Follows every step. `notable` means that more changed than counts and signals. */
  stepped(notable: boolean): void;
}

export function hostOffline(name: string): ApiError {
  const message = `The host "${name}" is not connected. Try again once its agent is back.`;
  return new ApiError(503, "host_offline", message, { retryAfterMs: 2000 });
}

/** Joins the planner to one agent's connection and to the requests on it. Nothing in a step awaits. */
export class Session {
  readonly identity: Identity;
  readonly #settled: Promise<void>;
  readonly #owner: SessionOwner;
  readonly #outbox: Outbox;
  readonly #planner = new Planner();
  readonly #exchanges = new Map<number, Exchange>();
  readonly #byRequestId = new Map<string, Exchange>();
  readonly #exchangeOwner: ExchangeOwner;
  #settle = (): void => {};
  #host: HostState | null = null;
  #draining = false;
  #lastStreamId = 0;
  #counts = 0;

  constructor(identity: Identity, owner: SessionOwner) {
    this.identity = identity;
    this.#owner = owner;
    this.#outbox = new Outbox(owner.send, (flush) => queueMicrotask(flush));
    this.#settled = new Promise((resolve) => {
      this.#settle = resolve;
    });
    this.#exchangeOwner = {
      send: (frame) => this.#outbox.push(frame),
      log: owner.log,
      left: ({ id, ticket }, end) => {
        this.#exchanges.delete(id);
        this.#byRequestId.delete(ticket.open.headers["x-request-id"]);
        const tokens = { promptTokens: end?.prompt_tokens ?? 0, outputTokens: end?.completion_tokens ?? 0 };
        if (!ticket.plan) this.#counts--;
        else if (this.ready) this.#step({ type: "leave", id, completed: end?.error === null, ...tokens });
      },
    };
    this.#control({ type: "sync" });
  }

  get ready(): boolean {
    return this.#host !== null;
  }

  get drafts(): (RecordDraft | null)[] {
    return [...this.#exchanges.values()].map(({ ticket }) => ticket.draft);
  }

  get busy(): boolean {
    return this.#exchanges.size > 0;
  }

  /** Waits until the inventory has come or the session has ended. */
  settledWithin(limitMs: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, limitMs);
      void this.#settled.then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }

  nextTickMs(): number | null {
    return this.#planner.nextTickMs();
  }

  status(): ProviderStatus | null {
    const status = this.#host?.status(this.identity, this.#planner.view(Date.now()));
    return status ? { ...status, status: this.#draining ? "draining" : "online" } : null;
  }

  submit(ticket: Ticket, request: Request): Promise<Response> {
    const id = (this.#lastStreamId % MAX_STREAM_ID) + 1;
    this.#lastStreamId = id;
    const exchange = new Exchange(id, ticket, request, this.#exchangeOwner);
    this.#exchanges.set(id, exchange);
    this.#byRequestId.set(ticket.open.headers["x-request-id"], exchange);
    if (!ticket.plan) this.#counts++;
    if (request.signal.aborted) exchange.cancel();
    else if (ticket.plan) this.#step({ type: "arrive", request: { ...ticket.plan, id, model: ticket.open.model } });
    else this.#count(exchange);
    return exchange.response;
  }

  cancel(requestId: string): void {
    this.#byRequestId.get(requestId)?.cancel();
  }

  /** Returns whether the request is still queued here afterwards. */
  recall(requestId: string, alternativeWaitMs: number): boolean {
    const exchange = this.#byRequestId.get(requestId);
    if (!exchange || exchange.dispatched) return false;
    this.#step({ type: "recall", id: exchange.id, alternativeWaitMs });
    return this.#exchanges.has(exchange.id) && !exchange.dispatched;
  }

  noteLatentDemand(model: string): void {
    if (this.ready) this.#step({ type: "latent", model });
  }

  /** Takes up the owner's present directive. */
  direct(): void {
    const directive = this.#owner.directive();
    if (!directive) return;
    this.#draining = directive.draining;
    this.#step({ type: "directive", directive }, this.ready);
  }

  /** Returns why the planner declined, or null. */
  steer(model: string, action: AdminAction): string | null {
    const effects = this.#step({ type: "admin", model, action });
    return effects.find((effect) => effect.type === "decline")?.message ?? null;
  }

  tick(): void {
    if (!this.ready) return;
    const now = Date.now();
    for (const exchange of this.#exchanges.values()) exchange.expire(now);
    this.#step({ type: "tick" });
  }

  /** Throws a ProtocolError on anything that a sound agent would not send. */
  receive(message: Uint8Array): void {
    const touched: Exchange[] = [];
    for (const frame of decodeMessage(message)) {
      if (frame.type === FrameType.control) {
        this.#hear(readJson(frame, agentMessage));
        continue;
      }
      const exchange = this.#exchangeOf(frame);
      exchange?.take(frame);
      if (exchange) touched.push(exchange);
    }
    for (const exchange of touched) exchange.flush();
  }

  end(): void {
    this.#host = null;
    this.#settle();
    const message = `The connection to the host "${this.identity.name}" was lost before the reply was complete.`;
    const error = new ApiError(503, "host_offline", message, { retryAfterMs: 2000 });
    for (const exchange of this.#exchanges.values()) exchange.fail(error);
  }

  #count(exchange: Exchange): void {
    const lane = this.#planner.view(Date.now()).find(({ model }) => model === exchange.ticket.open.model);
    if (lane?.state === "ready" && this.#counts <= MAX_COUNTS) void exchange.dispatch();
    else exchange.fail(new ApiError(503, "lane_not_ready", "No lane of this model can count tokens now."));
  }

  // Frames of a cancelled stream may still be on their way, so an unknown stream is no fault.
  #exchangeOf(frame: Frame): Exchange | undefined {
    if (frame.type < FrameType.head || frame.type > FrameType.credit) {
      throw new ProtocolError(`an agent sends no frame of type ${frame.type}`);
    }
    return this.#exchanges.get(frame.stream);
  }

  #hear(message: AgentMessage): void {
    if (message.type === "report") {
      // One that crossed the `sync` is older than the inventory that follows it.
      if (this.#host)
        this.#step({ type: "report", report: this.#pinned(message.report) }, this.#host.merge(message.report));
      return;
    }
    if (this.#host) throw new ProtocolError("an inventory that was not asked for");
    this.direct();
    this.#host = new HostState(message.labels, message.inventory);
    this.#step({ type: "inventory", inventory: this.#pinned(message.inventory) }, true);
    this.#settle();
  }

  /** An admin's pin or unpin outranks the host's config. */
  #pinned<Report extends HostReport>(report: Report): Report {
    if (report.deployments.length === 0) return report;
    const pins = new Map(this.#owner.pins());
    const deployments = report.deployments.map((each) => ({ ...each, pinned: pins.get(each.model) ?? each.pinned }));
    return { ...report, deployments };
  }

  #step(event: PlannerEvent, notable = false): PlannerEffect[] {
    const effects = this.#planner.step(event, Date.now());
    for (const effect of effects) this.#apply(effect);
    this.#owner.stepped(notable || effects.some((effect) => effect.type === "record"));
    return effects;
  }

  #apply(effect: PlannerEffect): void {
    if (effect.type === "dispatch") {
      void this.#exchanges.get(effect.id)?.dispatch();
    } else if (effect.type === "refuse") {
      const { code, message, retryAfterMs } = effect.refusal;
      this.#exchanges.get(effect.id)?.fail(new ApiError(REFUSAL_STATUS[code], code, message, { retryAfterMs }));
    } else if (effect.type === "command") {
      this.#control({ type: "command", command: effect.command });
    } else if (effect.type === "record") {
      this.#owner.record(effect);
    }
  }

  #control(message: CoordinatorMessage): void {
    this.#outbox.push(jsonFrame(FrameType.control, 0, message));
  }
}
