import type { Hello } from "../schema/tunnel/hello.ts";
import { SILENCE_LIMIT_MS } from "../schema/tunnel/protocol.ts";
import type { Identity } from "./ticket.ts";

const MAX_CLOSE_REASON_CHARS = 120;

/** What must outlast hibernation. It rides on the socket, so changing it writes nothing to storage. */
interface Attachment {
  identity: Identity;
  /** Missing on a socket that an edge of protocol 1 accepted. */
  hello?: Hello;
  connectedAt: number;
  tickAtMs: number | null;
}

/** The latest WebSocket of a coordinator's agent. It is kept after it closes, for as long as the agent may resume. */
export class Link {
  readonly socket: WebSocket;
  readonly #state: DurableObjectState;
  readonly #attachment: Attachment;
  #heardAt: number;
  #closed = false;

  private constructor(state: DurableObjectState, socket: WebSocket, attachment: Attachment) {
    this.socket = socket;
    this.#state = state;
    this.#attachment = attachment;
    this.#heardAt = attachment.connectedAt;
  }

  static accept(state: DurableObjectState, socket: WebSocket, identity: Identity, hello: Hello): Link {
    const attachment: Attachment = { identity, hello, connectedAt: Date.now(), tickAtMs: null };
    state.acceptWebSocket(socket);
    socket.serializeAttachment(attachment);
    return new Link(state, socket, attachment);
  }

  /** The link that stayed open while the object hibernated, if any. */
  static recover(state: DurableObjectState): Link | null {
    const socket = state.getWebSockets().find((each) => each.readyState === WebSocket.OPEN);
    return socket ? new Link(state, socket, socket.deserializeAttachment() as Attachment) : null;
  }

  get identity(): Identity {
    return this.#attachment.identity;
  }

  get hello(): Hello | undefined {
    return this.#attachment.hello;
  }

  get connectedAt(): number {
    return this.#attachment.connectedAt;
  }

  /** When the planner next has work, as of the last time that the object came to rest. */
  get tickAtMs(): number | null {
    return this.#attachment.tickAtMs;
  }

  set tickAtMs(atMs: number | null) {
    this.#attachment.tickAtMs = atMs;
    this.socket.serializeAttachment(this.#attachment);
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** The last message or ping. */
  get heardAt(): number {
    const pingedAt = this.#closed ? 0 : (this.#state.getWebSocketAutoResponseTimestamp(this.socket)?.getTime() ?? 0);
    this.#heardAt = Math.max(this.#heardAt, pingedAt);
    return this.#heardAt;
  }

  get isUp(): boolean {
    const limit = Date.now() - SILENCE_LIMIT_MS;
    return !this.#closed && (this.#heardAt > limit || this.heardAt > limit);
  }

  heard(): void {
    this.#heardAt = Date.now();
  }

  readonly send = (message: Uint8Array): void => {
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(message);
  };

  close(code: number, reason: string): void {
    if (this.#closed) return;
    // A socket that has just closed was there until now, unless it had fallen silent before.
    if (this.isUp) this.heard();
    this.#closed = true;
    if (this.socket.readyState === WebSocket.CLOSED) return;
    // The runtime throws on a reason of more than 123 bytes.
    this.socket.close(code, reason.replace(/[^ -~]/g, "?").slice(0, MAX_CLOSE_REASON_CHARS));
  }
}
