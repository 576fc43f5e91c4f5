import { DurableObject } from "cloudflare:workers";
import type { AdminAction, ProviderStatus } from "../schema/admin.ts";
import { ApiError } from "../schema/api-error.ts";
import { describeEvent } from "../schema/reasons.ts";
import { CloseCode, PING, PONG, ProtocolError } from "../schema/tunnel/protocol.ts";
import { type Bindings, fleetOf } from "./bindings.ts";
import { EventLog } from "./event-log.ts";
import { Ledger } from "./ledger/ledger.ts";
import { Link } from "./link.ts";
import type { Directive } from "./router/contract.ts";
import { hostOffline, Session } from "./session.ts";
import { type Identity, RETRY_HEADER, type Ticket, unpack } from "./ticket.ts";
import { WriteBehind } from "./write-behind.ts";

/** While there is work, how often the link and the running requests are checked. */
const WATCH_MS = 5000;
/** At rest, how often an alarm looks for a link that has gone silent. */
const LIVENESS_MS = 60_000;
const INVENTORY_WAIT_MS = 5000;
const PUBLISH_MS = 1000;
const NORMAL_CLOSURE = 1000;
const PIN_PREFIX = "pin:";
const PROVIDER_ID = "provider_id";
const DIRECTIVE = "directive";
const REMOVED = "removed";

/** One provider's Durable Object: the only authority on its queue and memory. It may lose its memory at any time. */
export class Coordinator extends DurableObject<Bindings> {
  readonly #events = new EventLog(this.env.DB);
  readonly #ledger = new Ledger(this.ctx.storage, this.env);
  readonly #publisher = new WriteBehind("the fleet view", () => this.#publish());
  #link = Link.recover(this.ctx);
  #session: Session | null = null;
  #timer: ReturnType<typeof setTimeout> | null = null;
  #timerAtMs = Number.POSITIVE_INFINITY;

  constructor(state: DurableObjectState, bindings: Bindings) {
    super(state, bindings);
    state.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
  }

  override async fetch(request: Request): Promise<Response> {
    if (request.method === "GET") return this.#connect(unpack<Identity>(request));
    const ticket = unpack<Ticket>(request);
    const session = this.#session?.ready ? this.#session : await this.#readySession();
    if (session?.ready) return session.submit(ticket, request);
    // The edge chose this host from a view that is out of date.
    this.#publisher.request(PUBLISH_MS);
    return hostOffline(ticket.provider.name).toResponse({ [RETRY_HEADER]: "0" });
  }

  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): void {
    if (socket !== this.#link?.socket) return;
    this.#link.heard();
    try {
      if (typeof message === "string") throw new ProtocolError("a text message that is not a ping");
      this.#wake()?.receive(new Uint8Array(message));
    } catch (error) {
      // Whatever went wrong, a fresh connection starts again from the agent's inventory.
      this.#drop(CloseCode.violation, error instanceof ProtocolError ? error.message : "internal error");
      if (!(error instanceof ProtocolError)) throw error;
    }
  }

  override webSocketClose(socket: WebSocket): void {
    // After hibernation a socket that is closing is not recovered, so no link stands for it.
    if (socket === this.#link?.socket || !this.#link) this.#drop(NORMAL_CLOSURE, "");
    if (socket.readyState === WebSocket.CLOSING) socket.close(NORMAL_CLOSURE);
  }

  override webSocketError(socket: WebSocket): void {
    this.webSocketClose(socket);
  }

  override async alarm(): Promise<void> {
    const link = this.#liveLink();
    if (!link) this.#publisher.request(0);
    else if ((link.tickAtMs ?? Number.POSITIVE_INFINITY) <= Date.now()) (await this.#readySession())?.tick();
    else if (this.#timer === null) await this.#rest(link, link.tickAtMs);
    await this.#publisher.flush();
    await this.#ledger.alarm();
  }

  /** A hang-up that the edge saw, for runtimes that do not pass one on by themselves. */
  cancel(requestId: string): void {
    this.#session?.cancel(requestId);
  }

  /** Gives a queued request back to the edge if it would wait much longer here. Returns whether it is still queued. */
  recall(requestId: string, alternativeWaitMs: number): boolean {
    return this.#session?.recall(requestId, alternativeWaitMs) ?? false;
  }

  /** A request went elsewhere only because this model was not loaded. */
  async noteLatentDemand(model: string): Promise<void> {
    (await this.#readySession())?.noteLatentDemand(model);
  }

  direct(directive: Directive): void {
    this.ctx.storage.kv.put(DIRECTIVE, directive);
    this.#wake()?.direct();
  }

  /** Brings the fleet view up to date, without waking the agent. Null means that the fleet view says all there is. */
  async status(): Promise<ProviderStatus | null> {
    if (!this.#liveLink()) this.#publisher.request(0);
    // What an admin has seen, routing knows too.
    await this.#publisher.flush();
    return this.#session?.status() ?? null;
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
    this.#drop(CloseCode.removed, "an admin removed this host");
    // A connection whose credential was checked just before the removal may still arrive.
    this.ctx.storage.kv.put(REMOVED, true);
    await this.#publisher.flush();
  }

  #connect(identity: Identity): Response {
    if (this.ctx.storage.kv.get(REMOVED)) {
      return new ApiError(401, "invalid_credential", "An admin removed this host.").toResponse();
    }
    this.ctx.storage.kv.put(PROVIDER_ID, identity.id);
    this.#drop(CloseCode.replaced, "another agent connected with this host's credential");
    const { 0: client, 1: server } = new WebSocketPair();
    this.#link = Link.accept(this.ctx, server, identity);
    this.#wake();
    return new Response(null, { status: 101, webSocket: client });
  }

  #liveLink(): Link | null {
    if (this.#link?.isSilent()) this.#drop(CloseCode.silent, "the link went silent");
    return this.#link;
  }

  /** Every entry point that needs the planner passes here. A new session asks the agent for its inventory. */
  #wake(): Session | null {
    if (this.#session) return this.#session;
    const link = this.#liveLink();
    if (!link) return null;
    const { kv } = this.ctx.storage;
    this.#session = new Session(link.identity, {
      send: (message) => link.send(message),
      pins: () => [...kv.list<boolean>({ prefix: PIN_PREFIX })].map(([key, on]) => [key.slice(PIN_PREFIX.length), on]),
      directive: () => kv.get<Directive>(DIRECTIVE),
      log: (draft, outcome) => this.#ledger.add(draft, outcome),
      record: ({ model, action, reason }) => {
        const { id: providerId, name: provider } = link.identity;
        const message = describeEvent(model, action, reason);
        this.#events.add({ at: Date.now(), providerId, provider, model, action, reason, message });
      },
      stepped: (notable) => {
        this.#publisher.request(notable ? 0 : PUBLISH_MS);
        this.#watch();
      },
    });
    this.#watch();
    return this.#session;
  }

  async #readySession(): Promise<Session | null> {
    this.#liveLink();
    const session = this.#wake();
    if (session && !session.ready) await session.settledWithin(INVENTORY_WAIT_MS);
    return this.#session;
  }

  #drop(code: number, reason: string): void {
    const session = this.#session;
    this.#link?.close(code, reason);
    this.#link = null;
    this.#session = null;
    session?.end();
    this.#clearTimer();
    this.#publisher.request(0);
  }

  // A timer costs no storage write, which would pause every stream, but it keeps the object from hibernating.
  #watch(): void {
    const now = Date.now();
    const atMs = Math.min(this.#session?.nextTickMs() ?? Number.POSITIVE_INFINITY, now + WATCH_MS);
    if (atMs >= this.#timerAtMs) return;
    this.#clearTimer();
    this.#timerAtMs = atMs;
    this.#timer = setTimeout(() => this.#check(), Math.max(1, atMs - now));
  }

  #check(): void {
    this.#clearTimer();
    const link = this.#liveLink();
    const session = this.#session;
    if (!link || !session) return;
    session.tick();
    this.#ledger.renew(session.drafts);
    const tickAtMs = session.nextTickMs();
    if (session.busy || (tickAtMs !== null && tickAtMs < Date.now() + WATCH_MS)) {
      this.#watch();
    } else {
      this.#clearTimer();
      void this.#rest(link, tickAtMs);
    }
  }

  #rest(link: Link, tickAtMs: number | null): Promise<void> {
    link.tickAtMs = tickAtMs;
    return this.ctx.storage.setAlarm(Math.min(tickAtMs ?? Number.POSITIVE_INFINITY, Date.now() + LIVENESS_MS));
  }

  #clearTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = null;
    this.#timerAtMs = Number.POSITIVE_INFINITY;
  }

  async #publish(): Promise<void> {
    const fleet = fleetOf(this.env);
    const status = this.#session?.status();
    if (status) return fleet.publish(status);
    const id = this.ctx.storage.kv.get<string>(PROVIDER_ID);
    if (id === undefined || this.#link) return;
    await (this.ctx.storage.kv.get(REMOVED) ? fleet.remove(id) : fleet.markOffline(id));
  }
}
