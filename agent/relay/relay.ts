import { ApiError } from "../../schema/api-error.ts";
import { KEEP_ALIVE_MS } from "../../schema/sse.ts";
import { type Frame, FrameType, readJson } from "../../schema/tunnel/frames.ts";
import { openMessage } from "../../schema/tunnel/messages.ts";
import { ProtocolError } from "../../schema/tunnel/protocol.ts";
import { MIB } from "../../schema/units.ts";
import { Pacer } from "./pacer.ts";
import { type RelayContext, RelayedRequest } from "./relayed-request.ts";

// The coordinator keeps far below these. They hold because a host does not trust the edge.
const MAX_STREAMS = 16_384;
const MAX_BODY_BYTES_IN_ALL = 1024 * MIB;

/** The requests of one session. */
export class Relay {
  readonly #context: RelayContext;
  readonly #requests = new Map<number, RelayedRequest>();
  readonly #pacer = new Pacer(() => this.#requests.size);
  readonly #tending: NodeJS.Timeout;
  #bodyBytes = 0;
  /** Set while the link is lost. */
  #receiptsIfLost: (() => void)[] | null = null;

  constructor(context: RelayContext) {
    this.#context = context;
    this.#tending = setInterval(() => {
      for (const request of this.#requests.values()) request.tend();
    }, KEEP_ALIVE_MS);
  }

  get idle(): boolean {
    return this.#requests.size === 0;
  }

  /** Throws a ProtocolError on anything that a sound coordinator would not send. */
  take(frame: Frame): void {
    // Frames of a stream that has ended may still be on their way.
    const request = this.#requests.get(frame.stream);
    if (frame.type === FrameType.open && !request) this.#open(frame);
    else if (frame.type === FrameType.body) request?.body(frame.payload);
    else if (frame.type === FrameType.credit) request?.credit(frame);
    else if (frame.type === FrameType.voucher) request?.voucher(frame.payload);
    else if (frame.type === FrameType.hangUp) request?.hangUp();
    else if (frame.type === FrameType.cancel) this.#forget(frame.stream)?.cancel();
    else throw new ProtocolError(`frame of type ${frame.type} is out of place`);
  }

  /** The requests go on, though what they make from now on may reach nobody. */
  linkLost(): void {
    this.#receiptsIfLost ??= [...this.#requests.values()].map((request) => request.receiptIfLost());
  }

  linkBack(): void {
    this.#receiptsIfLost = null;
  }

  close(): void {
    this.linkLost();
    clearInterval(this.#tending);
    this.#pacer.close();
    for (const stream of this.#requests.keys()) this.#forget(stream)?.cancel();
    for (const keep of this.#receiptsIfLost ?? []) keep();
  }

  #open(frame: Frame): void {
    const { stream } = frame;
    const open = readJson(frame, openMessage);
    const request = new RelayedRequest(stream, open, this.#context, {
      pacer: this.#pacer,
      ended: () => this.#forget(stream),
    });
    this.#requests.set(stream, request);
    this.#bodyBytes += open.body_bytes;
    if (this.#requests.size <= MAX_STREAMS && this.#bodyBytes <= MAX_BODY_BYTES_IN_ALL) return;
    request.refuse(
      new ApiError(429, "host_busy", "The host holds as many requests as it can.", { retryAfterMs: 1000 }),
    );
  }

  #forget(stream: number): RelayedRequest | undefined {
    const request = this.#requests.get(stream);
    this.#requests.delete(stream);
    this.#bodyBytes -= request?.open.body_bytes ?? 0;
    return request;
  }
}
