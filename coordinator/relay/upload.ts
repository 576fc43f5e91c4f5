import { type Frame, FrameType, readCredit } from "../../schema/tunnel/frames.ts";
import { MAX_CHUNK_BYTES, REQUEST_WINDOW_BYTES } from "../../schema/tunnel/protocol.ts";

export interface Outlet {
  send(frame: Frame): void;
  /** A promise while too much is on its way to the agent, of all requests together. */
  room(): Promise<void> | undefined;
}

/** Sends a large request body as the agent gives credit, so that it neither fills memory nor holds up other streams. */
export class Upload {
  #sentBytes = 0;
  #passedBytes = 0;
  #stopped = false;
  #resume: (() => void) | null = null;

  async run(body: ReadableStream, stream: number, outlet: Outlet): Promise<void> {
    const reader = body.getReader({ mode: "byob" });
    while (!this.#stopped) {
      const wait = this.#sentBytes - this.#passedBytes >= REQUEST_WINDOW_BYTES ? this.#credited() : outlet.room();
      if (wait) {
        await wait;
        continue;
      }
      const { done, value } = await reader.readAtLeast(MAX_CHUNK_BYTES, new Uint8Array(MAX_CHUNK_BYTES));
      if (value?.length && !this.#stopped) {
        this.#sentBytes += value.length;
        outlet.send({ type: FrameType.body, stream, payload: value });
      }
      if (done) return;
    }
    await reader.cancel();
  }

  credit(frame: Frame): void {
    this.#passedBytes = readCredit(frame, this.#sentBytes);
    this.#resume?.();
  }

  stop(): void {
    this.#stopped = true;
    this.#resume?.();
  }

  #credited(): Promise<void> {
    return new Promise((resolve) => {
      this.#resume = resolve;
    });
  }
}
