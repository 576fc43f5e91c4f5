import { MIB } from "../units.ts";
import { batches, encodeMessage, type Frame, type Message } from "./frames.ts";
import { ProtocolError } from "./protocol.ts";

// An acknowledgement rides on any message. One goes by itself only after this much has come with none sent.
const ACK_AFTER_MESSAGES = 32;
const ACK_AFTER_BYTES = 128 * 1024;
const DEFAULT_MAX_UNACKNOWLEDGED_BYTES = 32 * MIB;

type Send = (message: Uint8Array) => void;

/**
 * One end of a session, which outlives its sockets: each frame reaches the other end once and in order, however often
 * the socket is replaced. It numbers each message and keeps it until it is acknowledged. It has no I/O or clock.
 */
export class Channel {
  readonly session: number;
  readonly #defer: (flush: () => void) => void;
  readonly #maxUnacknowledgedBytes: number;
  /** The last of them has the number `#sent`. */
  readonly #unacknowledged: Uint8Array[] = [];
  #unacknowledgedBytes = 0;
  #send: Send | null = null;
  #frames: Frame[] = [];
  #flushIsDue = false;
  #sent = 0;
  #received = 0;
  #owedMessages = 0;
  #owedBytes = 0;

  /** The frames that are pushed before `defer` calls back share a message. */
  constructor(session: number, defer: (flush: () => void) => void, maxBytes = DEFAULT_MAX_UNACKNOWLEDGED_BYTES) {
    this.session = session;
    this.#defer = defer;
    this.#maxUnacknowledgedBytes = maxBytes;
  }

  get unacknowledgedBytes(): number {
    return this.#unacknowledgedBytes;
  }

  /** Whether every frame has been given to the present socket. */
  get flushed(): boolean {
    return this.#frames.length === 0 && (this.#send !== null || this.#unacknowledged.length === 0);
  }

  /** Takes up a socket. The other end drops what it has had before, so the two need not agree on where to go on from. */
  attach(send: Send): void {
    this.#send = send;
    send(this.#encode(0, []));
    for (const message of this.#unacknowledged) send(message);
  }

  detach(): void {
    this.#send = null;
  }

  push(frame: Frame): void {
    this.#frames.push(frame);
    this.#flushSoon();
  }

  /** Returns the message's frames, unless they have come before or belong to another session. */
  receive({ session, sequence, acknowledged, frames }: Message): readonly Frame[] {
    if (session !== this.session) return [];
    if (acknowledged > this.#sent) throw new ProtocolError("acknowledgement of a message that was not sent");
    if (sequence > this.#received + 1) throw new ProtocolError("a message is missing");
    while (this.#sent - this.#unacknowledged.length < acknowledged) {
      this.#unacknowledgedBytes -= this.#unacknowledged.shift()?.length ?? 0;
    }
    if (this.#unacknowledgedBytes > this.#maxUnacknowledgedBytes) throw new ProtocolError("too much is unacknowledged");
    if (sequence <= this.#received) return [];
    this.#received = sequence;
    this.#owedMessages += 1;
    for (const { payload } of frames) this.#owedBytes += payload.length;
    if (this.#owedMessages >= ACK_AFTER_MESSAGES || this.#owedBytes >= ACK_AFTER_BYTES) this.#flushSoon();
    return frames;
  }

  /** Sends now the frames that wait, or else any acknowledgement that is owed. */
  readonly flush = (): void => {
    const frames = this.#frames;
    this.#frames = [];
    this.#flushIsDue = false;
    for (const batch of batches(frames)) {
      const message = this.#encode(++this.#sent, batch);
      this.#unacknowledged.push(message);
      this.#unacknowledgedBytes += message.length;
      this.#send?.(message);
    }
    if (this.#owedMessages > 0) this.#send?.(this.#encode(0, []));
  };

  #flushSoon(): void {
    if (this.#flushIsDue) return;
    this.#flushIsDue = true;
    this.#defer(this.flush);
  }

  #encode(sequence: number, frames: readonly Frame[]): Uint8Array {
    this.#owedMessages = 0;
    this.#owedBytes = 0;
    return encodeMessage({ session: this.session, sequence, acknowledged: this.#received, frames });
  }
}
