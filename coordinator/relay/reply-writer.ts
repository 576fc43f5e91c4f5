import { concatBytes } from "../../schema/bytes.ts";

export interface ReplyListener {
  /** The client has taken this many more bytes. */
  written(bytes: number): void;
  /** The client has gone. */
  failed(): void;
}

/** Writes a reply to its client. Chunks that come while a write is pending go out as one; none is held otherwise. */
export class ReplyWriter {
  readonly body: ReadableStream<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #listener: ReplyListener;
  #pending: Uint8Array[] = [];
  #writing = false;
  #closing = false;

  constructor(listener: ReplyListener) {
    // Unlike a TransformStream, this one runs no JavaScript per chunk.
    const { readable, writable } = new IdentityTransformStream();
    this.body = readable;
    this.#writer = writable.getWriter();
    this.#listener = listener;
  }

  get writing(): boolean {
    return this.#writing;
  }

  write(chunks: readonly Uint8Array[]): void {
    for (const chunk of chunks) this.#pending.push(chunk);
    if (!this.#writing) void this.#drain();
  }

  close(): void {
    this.#closing = true;
    if (!this.#writing) void this.#drain();
  }

  /** Cuts the connection, so that the client cannot take what it has for a whole reply. */
  abort(): void {
    this.#pending = [];
    this.#writer.abort(new Error("The reply was cut short.")).catch(() => {});
  }

  async #drain(): Promise<void> {
    this.#writing = true;
    try {
      while (this.#pending.length > 0) {
        const bytes = concatBytes(this.#pending);
        const length = bytes.length;
        this.#pending = [];
        await this.#writer.write(bytes);
        this.#listener.written(length);
      }
      if (this.#closing) await this.#writer.close();
      this.#writing = false;
    } catch {
      this.#listener.failed();
    }
  }
}
