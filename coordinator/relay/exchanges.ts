import type { RecordDraft } from "../../schema/request-record.ts";
import { type Frame, FrameType } from "../../schema/tunnel/frames.ts";
import { ProtocolError } from "../../schema/tunnel/protocol.ts";
import type { Ticket } from "../ticket.ts";
import { Exchange, type ExchangeOwner } from "./exchange.ts";
import { TranscriptRoom } from "./transcript.ts";

const MAX_STREAM_ID = 0xffff_ffff;
const FROM_AGENT = new Set<number>([FrameType.head, FrameType.data, FrameType.events, FrameType.end, FrameType.credit]);

/** The requests of one session, by stream and by request id. */
export class Exchanges {
  readonly #byStream = new Map<number, Exchange>();
  readonly #byRequestId = new Map<string, Exchange>();
  readonly #owner: ExchangeOwner;
  #lastStreamId = 0;

  constructor(owner: Omit<ExchangeOwner, "closed" | "transcripts">) {
    const closed = (exchange: Exchange): void => {
      this.#byStream.delete(exchange.id);
      if (this.#byRequestId.get(exchange.requestId) === exchange) this.#byRequestId.delete(exchange.requestId);
    };
    this.#owner = { ...owner, closed, transcripts: new TranscriptRoom() };
  }

  get size(): number {
    return this.#byStream.size;
  }

  add(ticket: Ticket, request: Request): Exchange {
    this.#lastStreamId = (this.#lastStreamId % MAX_STREAM_ID) + 1;
    const exchange = new Exchange(this.#lastStreamId, ticket, request, this.#owner);
    this.#byStream.set(exchange.id, exchange);
    this.#byRequestId.set(exchange.requestId, exchange);
    return exchange;
  }

  get(stream: number): Exchange | undefined {
    return this.#byStream.get(stream);
  }

  find(requestId: string): Exchange | undefined {
    return this.#byRequestId.get(requestId);
  }

  /** Frames of a cancelled stream may still be on their way, so an unknown stream is no fault. */
  of(frame: Frame): Exchange | undefined {
    if (!FROM_AGENT.has(frame.type)) throw new ProtocolError(`an agent sends no frame of type ${frame.type}`);
    return this.#byStream.get(frame.stream);
  }

  all(): Iterable<Exchange> {
    return this.#byStream.values();
  }

  *drafts(): Iterable<RecordDraft | null> {
    for (const { ticket } of this.#byStream.values()) yield ticket.draft;
  }
}
