import type { AdminAction, ProviderStatus } from "../schema/admin.ts";
import { ApiError } from "../schema/api-error.ts";
import type { HostReport } from "../schema/host-report.ts";
import { Channel } from "../schema/tunnel/channel.ts";
import { decodeMessage, FrameType, jsonFrame, readJson } from "../schema/tunnel/frames.ts";
import { randomId } from "../schema/tunnel/hello.ts";
import {
  type AgentMessage,
  agentMessage,
  type CoordinatorMessage,
  type EndMessage,
} from "../schema/tunnel/messages.ts";
import { ProtocolError } from "../schema/tunnel/protocol.ts";
import { MIB } from "../schema/units.ts";
import { HostState } from "./host-state.ts";
import type { Ledger } from "./ledger/ledger.ts";
import type { PlannerEffect, PlannerEvent } from "./planner/contract.ts";
import { Planner } from "./planner/planner.ts";
import { Accounts } from "./relay/accounts.ts";
import type { Exchange } from "./relay/exchange.ts";
import { Exchanges } from "./relay/exchanges.ts";
import type { Handovers } from "./relay/handovers.ts";
import { Questions } from "./relay/questions.ts";
import { hostLost, hostOffline, plannerRefusal } from "./relay/refusals.ts";
import type { Vouchers } from "./relay/vouchers.ts";
import type { Directive } from "./router/contract.ts";
import { AGAIN, type Identity, type Ticket } from "./ticket.ts";

/** Token counts take no slot, so they have a bound of their own. */
const MAX_COUNTS = 32;
/** No more bodies are read while this much has not been acknowledged. */
const CONGESTED_BYTES = 4 * MIB;
const CROWDED_EXCHANGES = 16;
/** How long a host may be away before a request that it has begun, but not answered, is taken elsewhere. */
const GIVE_BACK_MS = 2000;

export interface SessionOwner {
  ledger: Pick<Ledger, "add" | "renew">;
  vouchers: Vouchers;
  handovers: Pick<Handovers, "put">;
  /** What admins have pinned or unpinned, which outlasts the session. */
  pins(): Iterable<[model: string, pinned: boolean]>;
  directive(): Directive | undefined;
  record(effect: Extract<PlannerEffect, { type: "record" }>): void;
  /** Follows every step. `notable` means that more changed than counts and signals. */
  stepped(notable: boolean): void;
}

/** Joins the planner to one agent and to its requests, over any number of sockets. Nothing in a step awaits. */
export class Session {
  readonly identity: Identity;
  readonly channel = new Channel(randomId(), (flush) => this.#defer(flush));
  readonly questions = new Questions((id, question) => this.#control({ type: "question", id, question }));
  readonly #owner: SessionOwner;
  readonly #planner = new Planner();
  readonly #accounts: Accounts;
  readonly #exchanges: Exchanges;
  #host: HostState | null = null;
  #directive: Directive | undefined;
  #sentIntent: string | undefined;
  #room: Promise<void> | undefined;
  #openRoom = (): void => {};
  #awaySince: number | null = null;
  #ended = false;
  #counts = 0;

  constructor(identity: Identity, owner: SessionOwner) {
    this.identity = identity;
    this.#owner = owner;
    const release = (ids: string[]): void => this.#control({ type: "release", ids });
    this.#accounts = new Accounts(this.channel.session, owner.ledger, owner.vouchers, release);
    this.#exchanges = new Exchanges({
      accounts: this.#accounts,
      handovers: owner.handovers,
      send: (frame) => this.channel.push(frame),
      room: () => this.#whenRoom(),
      laneName: (model) => this.#host?.laneName(model) ?? null,
      left: (exchange, end) => this.#left(exchange, end),
    });
    this.#control({ type: "sync" });
  }

  get ready(): boolean {
    return this.#host !== null;
  }

  get busy(): boolean {
    return this.#exchanges.size > 0;
  }

  nextTickMs(): number | null {
    return this.#planner.nextTickMs();
  }

  status(): ProviderStatus | null {
    const status = this.#host?.status(this.identity, this.#planner.view(Date.now()));
    const draining = this.#directive?.draining || this.#host?.draining;
    return status ? { ...status, status: draining ? "draining" : "online" } : null;
  }

  submit(ticket: Ticket, request: Request): Promise<Response> {
    const exchange = this.#exchanges.add(ticket, request);
    const { plan, open } = ticket;
    if (!plan) this.#counts++;
    if (request.signal.aborted) exchange.hangUp();
    else if (plan) this.#step({ type: "arrive", request: { ...plan, id: exchange.id, model: open.model } });
    else this.#count(exchange);
    return exchange.response;
  }

  cancel(requestId: string): void {
    this.#exchanges.find(requestId)?.hangUp();
  }

  /** Returns whether the request may still be given back afterwards. */
  recall(requestId: string, alternativeWaitMs: number): boolean {
    const exchange = this.#exchanges.find(requestId);
    if (!exchange || exchange.answered) return false;
    exchange.ticket.hasAlternative = true;
    if (this.#awaySince !== null) this.#giveBack(Date.now());
    else if (!exchange.dispatched) this.#step({ type: "recall", id: exchange.id, alternativeWaitMs });
    return !exchange.answered && (!exchange.dispatched || this.#awaySince !== null);
  }

  noteLatentDemand(model: string): void {
    if (this.ready) this.#step({ type: "latent", model });
  }

  /** Takes up the owner's present directive. */
  direct(): void {
    const directive = this.#owner.directive();
    if (!directive) return;
    this.#directive = directive;
    const { intent } = directive;
    const text = JSON.stringify(intent);
    if (intent && text !== this.#sentIntent) this.#control({ type: "intent", intent });
    this.#sentIntent = text;
    this.#step({ type: "directive", directive }, this.ready);
  }

  /** Returns why the planner declined, or null. */
  steer(model: string, action: AdminAction): string | null {
    const effects = this.#step({ type: "admin", model, action });
    return effects.find((effect) => effect.type === "decline")?.message ?? null;
  }

  /** While the host is away its streams pause, and whatever is sent to it waits in the channel. */
  setAway(away: boolean): void {
    this.#awaySince = away ? (this.#awaySince ?? Date.now()) : null;
    this.#giveBack(Date.now());
  }

  tick(): void {
    if (!this.ready) return;
    const now = Date.now();
    this.#giveBack(now);
    for (const exchange of this.#exchanges.all()) exchange.tend(now, this.#awaySince !== null);
    this.#owner.ledger.renew(this.#exchanges.drafts());
    this.#step({ type: "tick" });
    this.channel.flush();
  }

  /** Throws a ProtocolError on anything that a sound agent would not send. */
  receive(message: Uint8Array): void {
    const touched: Exchange[] = [];
    for (const frame of this.channel.receive(decodeMessage(message))) {
      if (frame.type === FrameType.control) {
        this.#hear(readJson(frame, agentMessage));
        continue;
      }
      const exchange = this.#exchanges.of(frame);
      exchange?.take(frame);
      if (exchange) touched.push(exchange);
    }
    for (const exchange of touched) exchange.flush();
    if (this.#room && this.channel.unacknowledgedBytes < CONGESTED_BYTES) this.#makeRoom();
  }

  /** `hostIsBack` when another session follows at once, to which the edge may bring these requests again. */
  end(hostIsBack: boolean): void {
    this.#host = null;
    this.#ended = true;
    this.channel.detach();
    const error = hostLost(this.identity.name);
    for (const exchange of this.#exchanges.all()) exchange.fail(error, hostIsBack ? AGAIN : undefined);
    this.#makeRoom();
    this.questions.close();
    this.#accounts.close();
  }

  /** A message costs both ends far more than a frame, so a crowded link gathers those of a whole turn. */
  #defer(flush: () => void): void {
    if (this.#exchanges.size > CROWDED_EXCHANGES) setTimeout(flush, 0);
    else queueMicrotask(flush);
  }

  #giveBack(now: number): void {
    if (this.#awaySince === null) return;
    const isOverdue = now - this.#awaySince >= GIVE_BACK_MS;
    // The last first, so that no slot is freed for a request that is about to go.
    for (const exchange of [...this.#exchanges.all()].reverse()) {
      const goes = exchange.ticket.hasAlternative && !exchange.answered && (isOverdue || !exchange.dispatched);
      if (goes) exchange.fail(hostOffline(this.identity.name), AGAIN);
    }
  }

  #whenRoom(): Promise<void> | undefined {
    if (this.channel.unacknowledgedBytes < CONGESTED_BYTES || this.#ended) return undefined;
    this.#room ??= new Promise((resolve) => {
      this.#openRoom = resolve;
    });
    return this.#room;
  }

  #makeRoom(): void {
    this.#openRoom();
    this.#room = undefined;
  }

  #left({ id, ticket }: Exchange, end: EndMessage | null): void {
    const tokens = { promptTokens: end?.prompt_tokens ?? 0, outputTokens: end?.completion_tokens ?? 0 };
    // The rest of an answer says nothing of how long a whole one takes.
    const completed = end?.error === null && !ticket.open.continues;
    if (!ticket.plan) this.#counts--;
    else if (this.ready) this.#step({ type: "leave", id, completed, ...tokens });
  }

  #count(exchange: Exchange): void {
    const { model } = exchange.ticket.open;
    const lane = this.#planner.view(Date.now()).find((each) => each.model === model);
    const isOpen = lane?.state === "ready" && !this.#directive?.barred.includes(model);
    if (isOpen && this.#counts <= MAX_COUNTS) void exchange.dispatch();
    else exchange.fail(new ApiError(503, "lane_not_ready", "No lane of this model can count tokens now."));
  }

  #hear(message: AgentMessage): void {
    if (message.type === "inventory") {
      if (this.#host) throw new ProtocolError("an inventory that was not asked for");
      this.direct();
      this.#host = new HostState(message.labels, message.inventory);
      this.#step({ type: "inventory", inventory: this.#pinned(message.inventory) }, true);
    } else if (!this.#host) throw new ProtocolError("a message before the inventory");
    else if (message.type === "answer") this.questions.hear(message.id, message.answer);
    else if (message.type === "receipt") this.#accounts.redeem(message.receipt);
    else this.#step({ type: "report", report: this.#pinned(message.report) }, this.#host.merge(message.report));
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
    if (effect.type === "dispatch") void this.#exchanges.get(effect.id)?.dispatch();
    else if (effect.type === "refuse") this.#exchanges.get(effect.id)?.fail(plannerRefusal(effect.refusal));
    else if (effect.type === "command") this.#control({ type: "command", command: effect.command });
    else if (effect.type === "record") this.#owner.record(effect);
  }

  #control(message: CoordinatorMessage): void {
    this.channel.push(jsonFrame(FrameType.control, 0, message));
  }
}
