import { z } from "zod";
import type { Actor } from "../../schema/access.ts";
import type { EventItem } from "../../schema/admin.ts";
import { parseObject } from "../../schema/json.ts";
import {
  LIVE_HEARTBEAT_MS,
  LiveClose,
  type LiveMessage,
  type LiveUpdate,
  type PageMessage,
  type Stale,
} from "../../schema/live.ts";
import { displayName } from "../../schema/names.ts";
import { MIB } from "../../schema/units.ts";
import type { Scope, View } from "./board.ts";
import { LogTail } from "./log-tail.ts";

// The runtime does not say how much it holds for a socket, so a page's acknowledgements are the only measure.
const MAX_UNACKNOWLEDGED = 15;
/** Beside the oldest message, which may be a snapshot of any size. */
const MAX_UNACKNOWLEDGED_CHARS = 2 * MIB;
const MAX_PAGE_MESSAGE_CHARS = 2048;

const pageMessage: z.ZodType<PageMessage> = z.discriminatedUnion("type", [
  z.object({ type: z.literal("ack"), seq: z.int() }),
  z.object({
    type: z.literal("follow"),
    lane: z.object({ provider_id: displayName, model: displayName }).nullable(),
    after: z.int().min(0).optional(),
  }),
]);

export interface Socket {
  send(text: string): void;
  close(code: number, reason: string): void;
}

/** What happened since the last frame, beside the providers' changes. */
export interface News {
  events: EventItem[];
  /** For everyone. */
  stale: Stale[];
  /** Whose requests ended. Null stands for a key that is nobody's. */
  requesters: Set<string | null>;
}

/** One open page: what it may see, and how far behind it is. */
export class Viewer {
  readonly actor: Actor;
  readonly scope: Scope;
  readonly #socket: Socket;
  tail: LogTail | null = null;
  closed = false;
  #seq = 0;
  #sentAt = 0;
  #unacknowledged: { seq: number; chars: number }[] = [];

  constructor(actor: Actor, socket: Socket) {
    this.actor = actor;
    this.#socket = socket;
    this.scope = actor.role === "admin" ? "all" : actor.role === "host_owner" ? `owner:${actor.userId}` : "none";
  }

  hear(text: string | ArrayBuffer): void {
    const fits = typeof text === "string" && text.length <= MAX_PAGE_MESSAGE_CHARS;
    const { data: message } = pageMessage.safeParse(fits ? parseObject(text) : null);
    if (!message) this.close(LiveClose.violation, "a message that is neither an ack nor a follow");
    else if (message.type === "follow") this.tail = message.lane && new LogTail(message.lane, message.after ?? null);
    else this.#unacknowledged = this.#unacknowledged.filter(({ seq }) => seq > message.seq);
  }

  /** Does nothing if it has had its snapshot. */
  greet({ providers }: View, now: number): void {
    if (this.#seq === 0) this.#send({ type: "snapshot", ...this.#numbered(now), providers }, now);
  }

  /** Call it for every frame after the snapshot's: each patch builds on the last. */
  show(view: View, news: News, now: number): void {
    if (this.#seq === 0) {
      this.greet(view, now);
      return;
    }
    const changes = this.#changes(view, news);
    if (Object.keys(changes).length === 0 && now - this.#sentAt < LIVE_HEARTBEAT_MS) return;
    const waitingChars = this.#unacknowledged.slice(1).reduce((sum, { chars }) => sum + chars, 0);
    if (this.#unacknowledged.length >= MAX_UNACKNOWLEDGED || waitingChars > MAX_UNACKNOWLEDGED_CHARS) {
      this.close(LiveClose.tooSlow, "too many messages were not acknowledged");
    } else this.#send({ type: "update", ...this.#numbered(now), ...changes }, now);
  }

  close(code: number, reason: string): void {
    if (!this.closed) this.#socket.close(code, reason);
    this.closed = true;
  }

  #changes({ providers, patch }: View, news: News): Pick<LiveUpdate, "providers" | "events" | "stale" | "log"> {
    const all = this.scope === "all";
    const { userId } = this.actor;
    const events = news.events.filter(({ provider_id }) => all || Object.hasOwn(providers, provider_id));
    const requested = all ? news.requesters.size > 0 : userId !== null && news.requesters.has(userId);
    const stale: Stale[] = requested ? [...news.stale, "requests"] : news.stale;
    const log = this.tail?.take();
    return {
      ...(patch && { providers: patch }),
      ...(events.length > 0 && { events }),
      ...(stale.length > 0 && { stale }),
      // The host may have changed hands since it was asked.
      ...(log && ("error" in log || Object.hasOwn(providers, log.provider_id)) && { log }),
    };
  }

  #numbered(now: number): { seq: number; at: string } {
    return { seq: ++this.#seq, at: new Date(now).toISOString() };
  }

  #send(message: LiveMessage, now: number): void {
    if (this.closed) return;
    const text = JSON.stringify(message);
    this.#unacknowledged.push({ seq: message.seq, chars: text.length });
    this.#sentAt = now;
    this.#socket.send(text);
  }
}
