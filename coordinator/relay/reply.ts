import { concatBytes } from "../../schema/bytes.ts";
import { dataEvent, EVENT_STREAM, KEEP_ALIVE_COMMENT, KEEP_ALIVE_MS } from "../../schema/sse.ts";
import type { HeadMessage } from "../../schema/tunnel/messages.ts";
import { MAX_CHUNK_BYTES, ProtocolError, REPLY_WINDOW_BYTES } from "../../schema/tunnel/protocol.ts";
import { ReplyWriter } from "./reply-writer.ts";

const STALLED_READER_MS = 60_000;
const LINE_FEED = 10;

const encoder = new TextEncoder();

export interface ReplyOwner {
  /** The client has taken this many of the agent's bytes in all. */
  credit(passedBytes: number): void;
  clientGone(): void;
}

/** The bytes of one reply, between the agent's credit and the client's pace. */
export class Reply {
  readonly head: HeadMessage;
  readonly #owner: ReplyOwner;
  #writer: ReplyWriter | null = null;
  #chunks: Uint8Array[] = [];
  #betweenEvents = true;
  #receivedBytes = 0;
  /** Less those of the coordinator's own comments. */
  #writtenBytes = 0;
  #creditedBytes = 0;
  #commentedAt = 0;
  #stall: { atBytes: number; since: number } | null = null;

  constructor(head: HeadMessage, owner: ReplyOwner) {
    this.head = head;
    this.#owner = owner;
  }

  /** Whether any of it has gone to the client. */
  get begun(): boolean {
    return this.#writer !== null;
  }

  get isEvents(): boolean {
    return this.head.content_type === EVENT_STREAM;
  }

  take(bytes: Uint8Array): void {
    if (bytes.length === 0 || bytes.length > MAX_CHUNK_BYTES) throw new ProtocolError("data of a wrong size");
    if (this.#receivedBytes - this.#creditedBytes >= REPLY_WINDOW_BYTES) throw new ProtocolError("data without credit");
    this.#receivedBytes += bytes.length;
    this.#betweenEvents = bytes[bytes.length - 1] === LINE_FEED;
    // A view would keep its whole message alive for as long as this client is behind.
    this.#chunks.push(this.#writer?.writing ? bytes.slice() : bytes);
  }

  /** Writes what has been taken. The first time, it returns the body to answer with. */
  flush(): ReadableStream | null {
    if (this.#chunks.length === 0) return null;
    const begun = this.begun;
    this.#writer ??= new ReplyWriter({ written: (bytes) => this.#written(bytes), failed: this.#owner.clientGone });
    this.#writer.write(this.#chunks);
    this.#chunks = [];
    return begun ? null : this.#writer.body;
  }

  /** For a reply that ended before it had `begun`. */
  whole(): Uint8Array {
    return concatBytes(this.#chunks);
  }

  /** `errorEvent` is the data of a last event. */
  close(errorEvent?: string): void {
    if (errorEvent) this.#chunks.push(encoder.encode((this.#betweenEvents ? "" : "\n\n") + dataEvent(errorEvent)));
    this.flush();
    this.#writer?.close();
  }

  abort(): void {
    this.#writer?.abort();
  }

  /** Call at intervals while the agent cannot do this itself. */
  keepAlive(now: number): void {
    const isIdle = this.#writer?.writing === false && this.isEvents && this.#betweenEvents;
    if (!isIdle || now - this.#commentedAt < KEEP_ALIVE_MS) return;
    this.#commentedAt = now;
    this.#writtenBytes -= KEEP_ALIVE_COMMENT.length;
    this.#writer?.write([encoder.encode(KEEP_ALIVE_COMMENT)]);
  }

  /** Call at intervals. Whether the client has taken nothing for too long. */
  isStalled(now: number): boolean {
    if (!this.#writer?.writing) this.#stall = null;
    else if (this.#stall?.atBytes !== this.#writtenBytes) this.#stall = { atBytes: this.#writtenBytes, since: now };
    return now - (this.#stall?.since ?? now) >= STALLED_READER_MS;
  }

  #written(bytes: number): void {
    this.#writtenBytes += bytes;
    if (this.#writtenBytes - this.#creditedBytes < REPLY_WINDOW_BYTES / 2) return;
    this.#creditedBytes = this.#writtenBytes;
    this.#owner.credit(this.#creditedBytes);
  }
}
