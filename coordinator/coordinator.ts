import { DurableObject } from "cloudflare:workers";
import type { AdminAction, ProviderStatus } from "../schema/admin.ts";
import { ApiError } from "../schema/api-error.ts";
import type { Answer, Question } from "../schema/host-care.ts";
import { describeEvent } from "../schema/reasons.ts";
import { HELLO_HEADER, readHello } from "../schema/tunnel/hello.ts";
import { CloseCode, PING, PONG } from "../schema/tunnel/protocol.ts";
import { type Bindings, fleetOf } from "./bindings.ts";
import { EventLog } from "./event-log.ts";
import { ringBy } from "./ledger/deadline.ts";
import { Ledger } from "./ledger/ledger.ts";
import type { Link } from "./link.ts";
import { Presence } from "./presence.ts";
import { type Handover, Handovers } from "./relay/handovers.ts";
import { hostOffline } from "./relay/refusals.ts";
import { Vouchers } from "./relay/vouchers.ts";
import type { Directive } from "./router/contract.ts";
import type { Session, SessionOwner } from "./session.ts";
import { AGAIN, type Identity, RETRY_HEADER, type Ticket, unpack } from "./ticket.ts";
import { WriteBehind } from "./write-behind.ts";

/** While there is work or the host is away, how often the link and the running requests are checked. */
const WATCH_MS = 1000;
/** How long after its last request the object comes to rest. */
const REST_MS = 5000;
/** At rest, how often an alarm looks for a link that has gone silent. */
const LIVENESS_MS = 60_000;
const INVENTORY_WAIT_MS = 5000;
/** For a request with nowhere else to go. It is less than the edge holds headers for, so a refusal keeps its status. */
const HOST_WAIT_MS = 8000;
const PUBLISH_MS = 1000;
const ABNORMAL_CLOSURE = 1006;
const PIN_PREFIX = "pin:";
const PROVIDER_ID = "provider_id";
const DIRECTIVE = "directive";
const REMOVED = "removed";

/** One provider's Durable Object: the only authority on its queue and memory. It may lose its memory at any time. */
export class Coordinator extends DurableObject<Bindings> {
  readonly #events = new EventLog(this.env.DB);
  readonly #ledger = new Ledger(this.ctx.storage, this.env);
  readonly #vouchers = new Vouchers(this.ctx.storage.kv);
  readonly #handovers = new Handovers(this.ctx.storage.kv);
  readonly #publisher = new WriteBehind("the fleet view", () => this.#publish());
  readonly #presence: Presence = new Presence(this.ctx, {
    sessionOwner: (identity) => this.#sessionOwner(identity),
    changed: (state) => {
      if (state === "here") this.#presence.wake();
      // A host that is back within a moment is never shown as offline.
      this.#publisher.request(state === "away" ? PUBLISH_MS : 0);
      this.#watch();
    },
  });
  #timer: ReturnType<typeof setTimeout> | null = null;
  #timerAtMs = Number.POSITIVE_INFINITY;
  #workedAt = 0;

  constructor(state: DurableObjectState, bindings: Bindings) {
    super(state, bindings);
    state.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
  }

  override async fetch(request: Request): Promise<Response> {
    if (request.method === "GET") return this.#connect(request);
    const ticket = unpack<Ticket>(request);
    this.#workedAt = Date.now();
    const session = this.#presence.ready() ?? (await this.#awaitHost(ticket));
    if (session?.ready) return session.submit(ticket, request);
    const mayReturn = ticket.hasAlternative && this.#presence.state === "away";
    return hostOffline(ticket.provider.name).toResponse({ [RETRY_HEADER]: mayReturn ? AGAIN : "0" });
  }

  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): void {
    this.#presence.receive(socket, message);
  }

  override webSocketClose(socket: WebSocket, code: number): void {
    this.#presence.closed(socket, code);
  }

  override webSocketError(socket: WebSocket): void {
    this.#presence.closed(socket, ABNORMAL_CLOSURE);
  }

  override async alarm(): Promise<void> {
    const link = this.#checkedLink();
    if ((link?.tickAtMs ?? Number.POSITIVE_INFINITY) <= Date.now()) (await this.#readySession())?.tick();
    else if (link && this.#timer === null) await this.#rest(link, link.tickAtMs);
    this.#handovers.sweep();
    await this.#publisher.flush();
    await this.#ledger.alarm();
  }

  /** A hang-up that the edge saw, for runtimes that do not pass one on by themselves. */
  cancel(requestId: string): void {
    this.#presence.session?.cancel(requestId);
  }

  /** Gives a queued request back to the edge if it would wait much longer here. Returns whether it is still queued. */
  recall(requestId: string, alternativeWaitMs: number): boolean {
    return this.#presence.session?.recall(requestId, alternativeWaitMs) ?? false;
  }

  /** Ask once a stream with `HANDOVER_HEADER` has ended. Null means that it has said all that there is to say. */
  collect(requestId: string): Handover | null {
    return this.#handovers.take(requestId);
  }

  /** A request went elsewhere only because this model was not loaded. */
  async noteLatentDemand(model: string): Promise<void> {
    (await this.#readySession())?.noteLatentDemand(model);
  }

  direct(directive: Directive): void {
    this.ctx.storage.kv.put(DIRECTIVE, directive);
    this.#presence.wake()?.direct();
  }

  /** Null if the host is offline, or does not answer in time. */
  async ask(question: Question): Promise<Answer | null> {
    return (await this.#readySession())?.questions.ask(question) ?? null;
  }

  /** When the host was last heard, or null if it is not connected. It does not wake the agent. */
  pulse(): number | null {
    return this.#checkedLink()?.heardAt ?? null;
  }

  /** Brings the fleet view up to date, without waking the agent. Null means that the fleet view says all there is. */
  async status(): Promise<ProviderStatus | null> {
    this.#checkedLink();
    // What an admin has seen, routing knows too.
    await this.#publisher.flush();
    return (this.#presence.link && this.#presence.session?.status()) ?? null;
  }

  /** Carries out an admin's wish. Returns why it cannot be, or null. */
  async steer(model: string, action: AdminAction): Promise<string | null> {
    const session = await this.#readySession();
    if (!session?.ready) return "The host is offline.";
    const declined = session.steer(model, action);
    if (declined === null && (action === "pin" || action === "unpin")) {
      this.ctx.storage.kv.put(PIN_PREFIX + model, action === "pin");
    }
    await this.#events.flush();
    return declined;
  }

  async remove(): Promise<void> {
    this.#presence.end(CloseCode.removed, "an admin removed this host");
    // A connection whose credential was checked just before the removal may still arrive.
    this.ctx.storage.kv.put(REMOVED, true);
    this.#publisher.request(0);
    await this.#publisher.flush();
  }

  #connect(request: Request): Response {
    const { kv } = this.ctx.storage;
    if (kv.get(REMOVED)) return new ApiError(401, "invalid_credential", "An admin removed this host.").toResponse();
    const identity = unpack<Identity>(request);
    if (kv.get(PROVIDER_ID) !== identity.id) kv.put(PROVIDER_ID, identity.id);
    this.#watch();
    return this.#presence.connect(identity, readHello(request.headers.get(HELLO_HEADER)));
  }

  /** If the host is not here, the edge chose it from a view that is out of date. */
  async #awaitHost({ plan, hasAlternative }: Ticket): Promise<Session | null> {
    if (this.#checkedLink(PUBLISH_MS)) return this.#presence.readyWithin(INVENTORY_WAIT_MS);
    return !plan || hasAlternative ? null : this.#presence.readyWithin(Math.min(HOST_WAIT_MS, plan.maxWaitMs));
  }

  async #readySession(): Promise<Session | null> {
    return this.#presence.link && this.#presence.readyWithin(INVENTORY_WAIT_MS);
  }

  /** The link if the host is here. If it is not, the fleet view is told. */
  #checkedLink(withinMs = 0): Link | null {
    const { link, state } = this.#presence;
    if (!link) this.#publisher.request(withinMs);
    if (state === "away") this.#watch();
    return link;
  }

  #sessionOwner({ id: providerId, name: provider }: Identity): SessionOwner {
    const { kv } = this.ctx.storage;
    return {
      ledger: this.#ledger,
      vouchers: this.#vouchers,
      handovers: this.#handovers,
      pins: () => [...kv.list<boolean>({ prefix: PIN_PREFIX })].map(([key, on]) => [key.slice(PIN_PREFIX.length), on]),
      directive: () => kv.get<Directive>(DIRECTIVE),
      record: ({ model, action, reason }) => {
        const message = describeEvent(model, action, reason);
        this.#events.add({ at: Date.now(), providerId, provider, model, action, reason, message });
      },
      stepped: (notable) => {
        this.#publisher.request(notable ? 0 : PUBLISH_MS);
        this.#watch();
      },
    };
  }

  // A timer costs no storage write, which would pause every stream, but it keeps the object from hibernating.
  #watch(): void {
    const now = Date.now();
    const atMs = Math.min(this.#presence.session?.nextTickMs() ?? Number.POSITIVE_INFINITY, now + WATCH_MS);
    if (atMs >= this.#timerAtMs) return;
    this.#clearTimer();
    this.#timerAtMs = atMs;
    this.#timer = setTimeout(() => this.#check(), Math.max(1, atMs - now));
  }

  #check(): void {
    this.#clearTimer();
    const { state, link, session } = this.#presence;
    session?.tick();
    const now = Date.now();
    const tickAtMs = session?.nextTickMs() ?? null;
    if (session?.busy) this.#workedAt = now;
    if (state === "away" || now - this.#workedAt < REST_MS || (tickAtMs !== null && tickAtMs < now + REST_MS)) {
      this.#watch();
    } else {
      this.#clearTimer();
      if (link) void this.#rest(link, tickAtMs);
    }
  }

  #rest(link: Link, tickAtMs: number | null): Promise<void> {
    link.tickAtMs = tickAtMs;
    return ringBy(this.ctx.storage, Math.min(tickAtMs ?? Number.POSITIVE_INFINITY, Date.now() + LIVENESS_MS));
  }

  #clearTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = null;
    this.#timerAtMs = Number.POSITIVE_INFINITY;
  }

  async #publish(): Promise<void> {
    const fleet = fleetOf(this.env);
    const { link, session, heardAt } = this.#presence;
    const status = link && session?.status();
    if (status) {
      this.#events.observe(status);
      return fleet.publish(status, link.connectedAt);
    }
    const id = this.ctx.storage.kv.get<string>(PROVIDER_ID);
    if (id === undefined || link) return;
    await (this.ctx.storage.kv.get(REMOVED) ? fleet.remove(id) : fleet.markOffline(id, heardAt));
  }
}
