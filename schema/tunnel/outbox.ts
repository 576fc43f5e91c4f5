import { encodeMessages, type Frame } from "./frames.ts";

/** Gathers the frames of one turn of the event loop into one message. Streams' credit bounds what it holds. */
export class Outbox {
  #frames: Frame[] = [];
  readonly #send: (message: Uint8Array) => void;
  readonly #defer: (flush: () => void) => void;

  constructor(send: (message: Uint8Array) => void, defer: (flush: () => void) => void) {
    this.#send = send;
    this.#defer = defer;
  }

  push(frame: Frame): void {
    if (this.#frames.push(frame) === 1) this.#defer(this.#flush);
  }

  readonly #flush = (): void => {
    const frames = this.#frames;
    this.#frames = [];
    for (const message of encodeMessages(frames)) this.#send(message);
  };
}
