import type { ReplySink } from "../../schema/reply/answer.ts";
import { EVENT_STREAM } from "../../schema/sse.ts";
import { type Frame, FrameType, jsonFrame, readCredit } from "../../schema/tunnel/frames.ts";
import type { EndMessage, HeadMessage } from "../../schema/tunnel/messages.ts";
import { eventsFrame, type Progress } from "../../schema/tunnel/progress.ts";
import { MAX_CHUNK_BYTES, REPLY_WINDOW_BYTES } from "../../schema/tunnel/protocol.ts";
import type { Pacer } from "./pacer.ts";

const MAX_GATHERED_CHARS = 16 * 1024;
/** With the window, this holds a pause of 30 s at 50 tokens a second. Beyond it the engine is no longer read. */
const MAX_BACKLOG_BYTES = 256 * 1024;

export interface ReplyListener {
  pacer?: Pacer;
  send(frame: Frame): void;
  /** The backlog has room again, so the engine may be read. */
  drained(): void;
  /** Nothing more will be written, though some of it may not have gone out. */
  finished(status: number, end: EndMessage): void;
  /** The last frame has gone out. */
  ended(): void;
}

/** Sends one reply as fast as the coordinator gives credit. The writer stops while it is `blocked`. */
export class ReplySender implements ReplySink {
  readonly #stream: number;
  readonly #listener: ReplyListener;
  /** `bytes` are those that the client will get, which are what credit counts. */
  readonly #backlog: { frame: Frame; bytes: number }[] = [];
  #backlogBytes = 0;
  #head: HeadMessage | null = null;
  #end: EndMessage | null = null;
  #gathered = "";
  #progress: Progress | null = null;
  #sentBytes = 0;
  #passedBytes = 0;

  constructor(stream: number, listener: ReplyListener) {
    this.#stream = stream;
    this.#listener = listener;
  }

  get started(): boolean {
    return this.#head !== null;
  }

  get finished(): boolean {
    return this.#end !== null;
  }

  get sendsEvents(): boolean {
    return this.#head?.content_type === EVENT_STREAM;
  }

  get blocked(): boolean {
    return this.#backlogBytes > MAX_BACKLOG_BYTES;
  }

  head(head: HeadMessage): void {
    this.#head = head;
    this.#listener.send(jsonFrame(FrameType.head, this.#stream, head));
  }

  write(text: string, progress?: Progress): void {
    if (!progress || this.#gathered.length + text.length > MAX_GATHERED_CHARS) this.#release();
    if (!progress) {
      this.writeBytes(Buffer.from(text));
      return;
    }
    // The first token never waits. Behind a backlog, the next credit releases what is gathered.
    const waits =
      this.#gathered !== "" ||
      this.#backlog.length > 0 ||
      (this.#sentBytes > 0 && this.#listener.pacer?.later(this.#release));
    this.#gathered += text;
    this.#progress = this.#progress ? { ...progress, text: this.#progress.text + progress.text } : progress;
    if (!waits || this.#gathered.length > MAX_GATHERED_CHARS) this.#release();
  }

  writeBytes(bytes: Uint8Array): void {
    for (let start = 0; start < bytes.length; start += MAX_CHUNK_BYTES) {
      const payload = bytes.subarray(start, start + MAX_CHUNK_BYTES);
      this.#enqueue({ type: FrameType.data, stream: this.#stream, payload }, payload.length);
    }
  }

  end(end: EndMessage): void {
    this.#release();
    this.#end = end;
    this.#listener.finished(this.#head?.status ?? 200, end);
    this.#send();
  }

  /** Ends at once, without what has not gone out. Returns the end that it sent: the reply's own, if it had one. */
  breakOff(end: EndMessage): EndMessage {
    this.#backlog.length = 0;
    this.#progress = null;
    this.#end ??= end;
    this.#send();
    return this.#end;
  }

  credit(frame: Frame): void {
    const wasBlocked = this.blocked;
    this.#passedBytes = readCredit(frame, this.#sentBytes);
    if (this.#backlog.length === 0) return;
    this.#release();
    this.#send();
    if (wasBlocked && !this.blocked) this.#listener.drained();
  }

  readonly #release = (): void => {
    const progress = this.#progress;
    if (!progress) return;
    const events = Buffer.from(this.#gathered);
    const text = Buffer.from(progress.text);
    this.#gathered = "";
    this.#progress = null;
    // Events too large for one frame go as mere bytes, from which no other lane will go on.
    if (events.length > MAX_CHUNK_BYTES || text.length > MAX_CHUNK_BYTES) this.writeBytes(events);
    else this.#enqueue(eventsFrame(this.#stream, events, { ...progress, text }), events.length);
  };

  #enqueue(frame: Frame, bytes: number): void {
    this.#backlog.push({ frame, bytes });
    this.#backlogBytes += bytes;
    this.#send();
  }

  #send(): void {
    while (this.#sentBytes - this.#passedBytes < REPLY_WINDOW_BYTES) {
      const next = this.#backlog.shift();
      if (!next) break;
      this.#backlogBytes -= next.bytes;
      this.#sentBytes += next.bytes;
      this.#listener.send(next.frame);
    }
    if (this.#backlog.length > 0 || !this.#end) return;
    this.#listener.send(jsonFrame(FrameType.end, this.#stream, this.#end));
    this.#listener.ended();
  }
}
