import { ApiError } from "../schema/api-error.ts";
import type { Hello } from "../schema/tunnel/hello.ts";
import { CloseCode, GRACE_MS, ProtocolError } from "../schema/tunnel/protocol.ts";
import { Link } from "./link.ts";
import { Session, type SessionOwner } from "./session.ts";
import type { Identity } from "./ticket.ts";

const NORMAL_CLOSURE = 1000;
const MAX_WAITING = 4096;
/** Stored, so that a coordinator which was reset or killed knows that its host is about to dial again. */
const EXPECTED = "expected";

export interface PresenceOwner {
  sessionOwner(identity: Identity): SessionOwner;
  /** The host has come, gone away for what may be a moment, or gone for good. */
  changed(state: Presence["state"]): void;
}

/** Whether a coordinator's host is there: its link, the session that outlives that, and those who wait for both. */
export class Presence {
  readonly #ctx: DurableObjectState;
  readonly #owner: PresenceOwner;
  readonly #waiting = new Set<() => void>();
  readonly #startedAt = Date.now();
  #link: Link | null;
  #session: Session | null = null;
  #heardAt: number | undefined;
  #state: "here" | "away" | "gone";

  constructor(ctx: DurableObjectState, owner: PresenceOwner) {
    this.#ctx = ctx;
    this.#owner = owner;
    this.#link = Link.recover(ctx);
    this.#state = this.#link ? "here" : ctx.storage.kv.get(EXPECTED) ? "away" : "gone";
  }

  /** As of now: asking notices a link that has fallen silent or come back, and a host that has been away too long. */
  get state(): "here" | "away" | "gone" {
    if (this.#state === "gone") return "gone";
    if (this.#link?.isUp) this.#become("here");
    else if (Date.now() - (this.heardAt ?? this.#startedAt) < GRACE_MS) this.#become("away");
    else this.end(CloseCode.silent, "the link went silent");
    return this.#state;
  }

  /** Null unless the host is here. */
  get link(): Link | null {
    return this.state === "here" ? this.#link : null;
  }

  /** There is none after hibernation, until something needs one. */
  get session(): Session | null {
    return this.#session;
  }

  get heardAt(): number | undefined {
    return this.#link?.heardAt ?? this.#heardAt;
  }

  /** Every entry point that needs the planner passes here. A new session asks the agent for its inventory. */
  wake(): Session | null {
    const link = this.link;
    if (link && !this.#session) {
      this.#session = new Session(link.identity, this.#owner.sessionOwner(link.identity));
      this.#session.channel.attach(link.send);
    }
    return this.#session;
  }

  /** The session, if it can take a request now. */
  ready(): Session | null {
    return this.wake()?.ready && this.#state === "here" ? this.#session : null;
  }

  /** Waits for a host that is away, or that has yet to send its inventory. */
  async readyWithin(limitMs: number): Promise<Session | null> {
    if (!this.ready() && this.#state !== "gone" && this.#waiting.size < MAX_WAITING) {
      await new Promise<void>((resolve) => {
        const done = (): void => {
          clearTimeout(timer);
          this.#waiting.delete(done);
          resolve();
        };
        const timer = setTimeout(done, limitMs);
        this.#waiting.add(done);
      });
    }
    return this.ready();
  }

  connect(identity: Identity, hello: Hello): Response {
    const before = this.#link?.hello;
    const isSameAgent = before?.process === hello.process;
    if (isSameAgent && hello.dial <= before.dial) {
      return new ApiError(409, "stale_dial", "This agent has dialled again since.").toResponse();
    }
    if (isSameAgent) this.#link?.close(NORMAL_CLOSURE, "the agent has dialled again");
    else this.#link?.close(CloseCode.replaced, "another agent connected with this host's credential");
    if (!isSameAgent || hello.session !== this.#session?.channel.session) this.#endSession(true);
    const { 0: client, 1: server } = new WebSocketPair();
    this.#link = Link.accept(this.#ctx, server, identity, hello);
    if (this.#state === "gone") this.#ctx.storage.kv.put(EXPECTED, true);
    this.#session?.channel.attach(this.#link.send);
    this.#become("here");
    this.wake();
    return new Response(null, { status: 101, webSocket: client });
  }

  receive(socket: WebSocket, message: string | ArrayBuffer): void {
    if (socket !== this.#link?.socket || this.#link.closed) return;
    this.#link.heard();
    try {
      if (typeof message === "string") throw new ProtocolError("a text message that is not a ping");
      this.wake()?.receive(new Uint8Array(message));
      this.#admitWaiting();
    } catch (error) {
      // Whatever went wrong, a fresh session starts again from the agent's inventory.
      this.end(CloseCode.violation, error instanceof ProtocolError ? error.message : "internal error");
      if (!(error instanceof ProtocolError)) throw error;
    }
  }

  closed(socket: WebSocket, code: number): void {
    // After hibernation a socket that is closing is not recovered, so no link stands for it.
    if (socket === this.#link?.socket || !this.#link) {
      if (code === CloseCode.leaving || code === CloseCode.violation) this.end(NORMAL_CLOSURE, "");
      else if (this.#state !== "gone") this.#pause();
    }
    if (socket.readyState === WebSocket.CLOSING) socket.close(NORMAL_CLOSURE);
  }

  /** Nobody is to wait for the host any more. */
  end(code: number, reason: string): void {
    this.#heardAt = this.heardAt;
    this.#link?.close(code, reason);
    this.#link = null;
    if (this.#state !== "gone") this.#ctx.storage.kv.delete(EXPECTED);
    this.#endSession(false);
    this.#become("gone");
  }

  #pause(): void {
    this.#link?.close(NORMAL_CLOSURE, "");
    this.#session?.channel.detach();
    this.#become("away");
    // Even if the state is not new: this object may have woken only for the close.
    this.#owner.changed("away");
  }

  #become(state: Presence["state"]): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#session?.setAway(state === "away");
    this.#owner.changed(state);
    this.#admitWaiting();
  }

  #admitWaiting(): void {
    if (this.#waiting.size > 0 && (this.#state === "gone" || this.ready())) for (const done of this.#waiting) done();
  }

  #endSession(hostIsBack: boolean): void {
    const session = this.#session;
    this.#session = null;
    session?.end(hostIsBack);
  }
}
