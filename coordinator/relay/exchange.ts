import { ApiError, CLIENT_GONE } from "../../schema/api-error.ts";
import { concatBytes } from "../../schema/bytes.ts";
import type { Outcome, RecordDraft } from "../../schema/request-record.ts";
import { dataEvent, EVENT_STREAM } from "../../schema/sse.ts";
import { creditFrame, type Frame, FrameType, jsonFrame, readJson } from "../../schema/tunnel/frames.ts";
import { type EndMessage, endMessage, type HeadMessage, headMessage } from "../../schema/tunnel/messages.ts";
import { MAX_CHUNK_BYTES, ProtocolError, REPLY_WINDOW_BYTES } from "../../schema/tunnel/protocol.ts";
import { type Provenance, provenanceHeaders, replyHeaders } from "../reply-headers.ts";
import { RETRY_HEADER, type Ticket } from "../ticket.ts";
import { ReplyWriter } from "./reply-writer.ts";
import { Upload } from "./upload.ts";

const STALLED_READER_MS = 60_000;
/** The backstop for a client whose leaving went unnoticed. */
const MAX_RUNNING_MS = 2 * 3_600_000;
const BAD_GATEWAY = 502;
const LINE_FEED = 10;
const NOTHING = new Uint8Array();

export interface ExchangeOwner {
  send(frame: Frame): void;
  /** Called once, when the exchange no longer needs its place. `end` is null unless the agent ended it. */
  left(exchange: Exchange, end: EndMessage | null): void;
  log(draft: RecordDraft, outcome: Outcome): Promise<void> | undefined;
}

/** One request, from the queue to its last byte. It relays bytes, and parses neither the request nor the reply. */
export class Exchange {
  readonly id: number;
  readonly ticket: Ticket;
  readonly response: Promise<Response>;
  readonly #request: Request;
  readonly #owner: ExchangeOwner;
  readonly #arrivedAt = Date.now();
  #respond: ((response: Response) => void) | null = null;
  #dispatchedAt: number | null = null;
  #answeredAt: number | null = null;
  #opened = false;
  #over = false;
  #upload: Upload | null = null;
  #head: HeadMessage | null = null;
  #writer: ReplyWriter | null = null;
  #chunks: Uint8Array[] = [];
  #betweenEvents = true;
  #receivedBytes = 0;
  #writtenBytes = 0;
  #creditedBytes = 0;
  #stall: { atBytes: number; since: number } | null = null;

  constructor(id: number, ticket: Ticket, request: Request, owner: ExchangeOwner) {
    this.id = id;
    this.ticket = ticket;
    this.#request = request;
    this.#owner = owner;
    this.response = new Promise((resolve) => {
      this.#respond = resolve;
    });
    request.signal.addEventListener("abort", () => this.cancel());
  }

  get dispatched(): boolean {
    return this.#dispatchedAt !== null;
  }

  /** The body is read only now, so a long queue holds no bodies here. */
  async dispatch(): Promise<void> {
    this.#dispatchedAt = Date.now();
    const { body } = this.#request;
    try {
      if (body && this.ticket.open.body_bytes > MAX_CHUNK_BYTES) {
        this.#open();
        this.#upload = new Upload();
        await this.#upload.run(body, this.id, this.#owner.send);
        return;
      }
      const payload = await this.#request.bytes();
      if (this.#over) return;
      this.#open();
      this.#owner.send({ type: FrameType.body, stream: this.id, payload });
    } catch {
      this.cancel();
    }
  }

  /** Call `flush` once the frames of a message have all been taken. */
  take(frame: Frame): void {
    if (!this.#opened) throw new ProtocolError("frame for a stream that is not open");
    if (frame.type === FrameType.data && this.#head) this.#takeData(frame.payload);
    else if (frame.type === FrameType.head && !this.#head) this.#head = readJson(frame, headMessage);
    else if (frame.type === FrameType.end && this.#head) this.#end(this.#head, readJson(frame, endMessage));
    else if (frame.type === FrameType.credit && this.#upload) this.#upload.credit(frame);
    else throw new ProtocolError(`frame of type ${frame.type} is out of place`);
  }

  flush(): void {
    if (this.#over || !this.#head || this.#chunks.length === 0) return;
    if (!this.#writer) {
      this.#writer = new ReplyWriter({ written: (bytes) => this.#written(bytes), failed: () => this.cancel() });
      this.#answer(this.#reply(this.#head, this.#writer.body));
    }
    this.#writer.write(this.#chunks);
    this.#chunks = [];
  }

  fail(error: ApiError): void {
    if (this.#over) return;
    if (!this.#writer) {
      this.#answer(
        error.toResponse({ ...provenanceHeaders(this.#provenance()), [RETRY_HEADER]: String(error.retryAfterMs ?? 0) }),
      );
      this.#leave(null);
      return;
    }
    if (this.#head?.content_type === EVENT_STREAM) {
      const event = (this.#betweenEvents ? "" : "\n\n") + dataEvent(JSON.stringify(error));
      this.#writer.write([...this.#chunks, new TextEncoder().encode(event)]);
      this.#writer.close();
    } else {
      this.#writer.abort();
    }
    this.#log(error.status, error.message, null);
    this.#leave(null);
  }

  cancel(): void {
    if (this.#over) return;
    this.#log(CLIENT_GONE, "The client hung up.", null);
    this.#answer(new Response(null, { status: CLIENT_GONE }));
    this.#writer?.abort();
    this.#leave(null);
  }

  /** Ends a request that has run too long, or whose client has stopped reading. */
  expire(now: number): void {
    if (now - (this.#dispatchedAt ?? now) > MAX_RUNNING_MS) {
      this.fail(new ApiError(504, "request_timeout", "The request ran for more than two hours, and was ended."));
    } else if (!this.#writer?.writing) {
      this.#stall = null;
    } else if (this.#stall?.atBytes !== this.#writtenBytes) {
      this.#stall = { atBytes: this.#writtenBytes, since: now };
    } else if (now - this.#stall.since >= STALLED_READER_MS) {
      this.cancel();
    }
  }

  #open(): void {
    this.#opened = true;
    this.#owner.send(jsonFrame(FrameType.open, this.id, this.ticket.open));
  }

  #takeData(payload: Uint8Array): void {
    if (payload.length === 0 || payload.length > MAX_CHUNK_BYTES) throw new ProtocolError("data of a wrong size");
    if (this.#receivedBytes - this.#creditedBytes >= REPLY_WINDOW_BYTES) throw new ProtocolError("data without credit");
    this.#receivedBytes += payload.length;
    this.#betweenEvents = payload[payload.length - 1] === LINE_FEED;
    // A view would keep its whole message alive for as long as this client is behind.
    this.#chunks.push(this.#writer?.writing ? payload.slice() : payload);
  }

  #written(bytes: number): void {
    this.#writtenBytes += bytes;
    if (this.#over || this.#writtenBytes - this.#creditedBytes < REPLY_WINDOW_BYTES / 2) return;
    this.#creditedBytes = this.#writtenBytes;
    this.#owner.send(creditFrame(this.id, this.#creditedBytes));
  }

  #end(head: HeadMessage, end: EndMessage): void {
    const broke = head.status === 200 && end.error !== null;
    // Only a stream of events can have told of its own failure. Half a file must not pass for a whole one.
    if (broke && head.content_type !== EVENT_STREAM) {
      this.fail(new ApiError(BAD_GATEWAY, "engine_failed", end.error ?? ""));
      return;
    }
    const close = (): void => {
      if (!this.#writer) this.#answer(this.#reply(head, concatBytes(this.#chunks)));
      this.#writer?.write(this.#chunks);
      this.#writer?.close();
    };
    this.#answeredAt ??= Date.now();
    const settled = this.#log(broke ? BAD_GATEWAY : head.status, end.error, end);
    if (settled) void settled.then(close);
    else close();
    this.#leave(end);
  }

  #log(status: number, error: string | null, end: EndMessage | null): Promise<void> | undefined {
    const { draft, open, provider } = this.ticket;
    if (!draft || (this.#head && isRetried(this.#head))) return undefined;
    const answered = this.#head?.status === 200 && this.#answeredAt;
    return this.#owner.log(draft, {
      model: open.model,
      provider: provider.name,
      status,
      error,
      promptTokens: end?.prompt_tokens ?? 0,
      completionTokens: end?.completion_tokens ?? 0,
      estimated: !end,
      startedAt: this.#dispatchedAt,
      firstTokenAt: answered ? answered - (end?.assembled_ms ?? 0) : null,
    });
  }

  #leave(end: EndMessage | null): void {
    this.#over = true;
    this.#upload?.stop();
    if (this.#opened && !end) this.#owner.send({ type: FrameType.cancel, stream: this.id, payload: NOTHING });
    this.#owner.left(this, end);
  }

  #answer(response: Response): void {
    this.#answeredAt ??= Date.now();
    this.#respond?.(response);
    this.#respond = null;
  }

  #reply(head: HeadMessage, body: BodyInit): Response {
    const headers = replyHeaders(head, this.#provenance());
    if (isRetried(head)) headers[RETRY_HEADER] = "0";
    return new Response(body, { status: head.status, headers });
  }

  #provenance(): Provenance {
    const { provider, open } = this.ticket;
    const times = { arrivedAt: this.#arrivedAt, startedAt: this.#dispatchedAt };
    return { requestId: open.headers["x-request-id"], provider: provider.name, model: open.model, ...times };
  }
}

// An external server answers 404 when it lacks the model, which another deployment may have.
function isRetried({ status }: HeadMessage): boolean {
  return status >= 500 || status === 429 || status === 408 || status === 404;
}
