import type { ReplySink } from "../../schema/reply/answer.ts";
import { EVENT_STREAM } from "../../schema/sse.ts";
import type { HeadMessage } from "../../schema/tunnel/messages.ts";

/** The cloud is not read while the client is this far behind. */
const WINDOW_BYTES = 64 * 1024;
/** The one type that is sent whole. */
const JSON_TYPE = "application/json";

const encoder = new TextEncoder();

export interface ReplyOwner {
  /** Called once, when the reply begins. */
  begin(head: HeadMessage, body: BodyInit): void;
  /** The client has gone. */
  left(): void;
}

/** A reply on its way to the client. What is written while the client is behind goes out as one chunk. */
export class ClientReply implements ReplySink {
  /** When a reply that is no error began. */
  servedAt: number | null = null;
  readonly #owner: ReplyOwner;
  readonly #holdsEnd: boolean;
  #holding = false;
  #head: HeadMessage | null = null;
  #stream: ReadableStreamDefaultController<Uint8Array> | null = null;
  #unsent = "";
  #unreadFileBytes = 0;
  #wanted = false;
  #drained: (() => void) | null = null;

  /** With `holdsEnd`, the last of the reply goes out only on `release`. */
  constructor(owner: ReplyOwner, holdsEnd = false) {
    this.#owner = owner;
    this.#holdsEnd = holdsEnd;
  }

  get started(): boolean {
    return this.#head !== null;
  }

  get blocked(): boolean {
    return this.#unsent.length + this.#unreadFileBytes >= WINDOW_BYTES;
  }

  /** Audio or a transcript has begun, into which neither filler nor an error can be written. */
  get isFile(): boolean {
    return this.#head !== null && this.#head.content_type !== EVENT_STREAM && this.#head.content_type !== JSON_TYPE;
  }

  head(head: HeadMessage): void {
    this.#head = head;
    if (head.status === 200) this.servedAt = Date.now();
    if (head.content_type === JSON_TYPE) return;
    // An IdentityTransformStream is cheaper, but learns of a hang-up only on its next write.
    const source: UnderlyingSource<Uint8Array> = {
      start: (stream) => {
        this.#stream = stream;
      },
      pull: () => {
        this.#wanted = true;
        this.#unreadFileBytes = 0;
        this.#send();
        this.#drained?.();
      },
      cancel: () => {
        this.#stream = null;
        this.#owner.left();
      },
    };
    this.#owner.begin(head, new ReadableStream(source, { highWaterMark: 0 }));
  }

  write(text: string): void {
    this.#unsent += text;
    if (!this.#wanted) return;
    // The last event, at which many clients stop reading, is written in the same turn as the end.
    if (this.#holdsEnd) queueMicrotask(() => this.#send());
    else this.#send();
  }

  writeFile(bytes: Uint8Array): void {
    this.#unreadFileBytes += bytes.length;
    this.#stream?.enqueue(bytes);
  }

  end(): void {
    if (this.#holdsEnd) this.#holding = true;
    else this.#close();
  }

  release(): void {
    if (!this.#holding) return;
    this.#holding = false;
    this.#close();
  }

  /** Cuts the connection, so that the client cannot take what it has for a whole reply. */
  abort(): void {
    this.#stream?.error(new Error("The reply was cut short."));
    this.#stream = null;
  }

  /** Call while `blocked`. Resolves when the client has caught up, or `signal` is aborted. */
  drained(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        signal.removeEventListener("abort", done);
        this.#drained = null;
        resolve();
      };
      this.#drained = done;
      signal.addEventListener("abort", done);
      if (signal.aborted) done();
    });
  }

  #close(): void {
    if (this.#head?.content_type === JSON_TYPE) this.#owner.begin(this.#head, this.#unsent);
    this.#send();
    this.#stream?.close();
    this.#stream = null;
  }

  #send(): void {
    if (this.#unsent === "" || !this.#stream || this.#holding) return;
    const bytes = encoder.encode(this.#unsent);
    this.#unsent = "";
    this.#wanted = false;
    this.#stream.enqueue(bytes);
  }
}
