import type { ReplySink } from "../../schema/reply/answer.ts";
import { EVENT_STREAM } from "../../schema/sse.ts";
import { type Frame, FrameType, jsonFrame, readCredit } from "../../schema/tunnel/frames.ts";
import type { EndMessage, HeadMessage } from "../../schema/tunnel/messages.ts";
import { MAX_CHUNK_BYTES, REPLY_WINDOW_BYTES } from "../../schema/tunnel/protocol.ts";
import type { Pacer } from "./pacer.ts";

const MAX_GATHERED_CHARS = 16 * 1024;

export interface ReplyListener {
  pacer?: Pacer;
  send(frame: Frame): void;
  /** The backlog has gone out, so the engine may be read again. */
  drained(): void;
  /** The last frame has gone out. */
  ended(): void;
}

/** Sends one reply as fast as the coordinator gives credit. The writer stops while it is `blocked`. */
export class ReplySender implements ReplySink {
  readonly #stream: number;
  readonly #listener: ReplyListener;
  readonly #backlog: Uint8Array[] = [];
  #contentType: HeadMessage["content_type"] | null = null;
  #end: EndMessage | null = null;
  #gathered = "";
  #sentBytes = 0;
  #passedBytes = 0;

  constructor(stream: number, listener: ReplyListener) {
    this.#stream = stream;
    this.#listener = listener;
  }

  get started(): boolean {
    return this.#contentType !== null;
  }

  get sendsEvents(): boolean {
    return this.#contentType === EVENT_STREAM;
  }

  get blocked(): boolean {
    return this.#backlog.length > 0;
  }

  head(head: HeadMessage): void {
    this.#contentType = head.content_type;
    this.#listener.send(jsonFrame(FrameType.head, this.#stream, head));
  }

  write(text: string): void {
    // The first token never waits.
    const waits = this.#gathered !== "" || (this.#sentBytes > 0 && this.#listener.pacer?.later(this.#release));
    this.#gathered += text;
    if (!waits || this.#gathered.length > MAX_GATHERED_CHARS) this.#release();
  }

  writeBytes(bytes: Uint8Array): void {
    for (let start = 0; start < bytes.length; start += MAX_CHUNK_BYTES) {
      this.#backlog.push(bytes.subarray(start, start + MAX_CHUNK_BYTES));
    }
    this.#send();
  }

  end(end: EndMessage): void {
    this.#release();
    this.#end = end;
    this.#send();
  }

  credit(frame: Frame): void {
    this.#passedBytes = readCredit(frame, this.#sentBytes);
    if (!this.blocked) return;
    this.#send();
    if (!this.blocked) this.#listener.drained();
  }

  readonly #release = (): void => {
    const text = this.#gathered;
    this.#gathered = "";
    if (text !== "") this.writeBytes(Buffer.from(text));
  };

  #send(): void {
    while (this.#sentBytes - this.#passedBytes < REPLY_WINDOW_BYTES) {
      const payload = this.#backlog.shift();
      if (!payload) break;
      this.#sentBytes += payload.length;
      this.#listener.send({ type: FrameType.data, stream: this.#stream, payload });
    }
    if (this.blocked || !this.#end) return;
    this.#listener.send(jsonFrame(FrameType.end, this.#stream, this.#end));
    this.#listener.ended();
  }
}
