import { ApiError, CLIENT_GONE } from "../../schema/api-error.ts";
import { creditFrame, type Frame, FrameType, jsonFrame, NO_PAYLOAD, readJson } from "../../schema/tunnel/frames.ts";
import { type EndMessage, endMessage, headMessage, isRetried, MAX_TOKENS } from "../../schema/tunnel/messages.ts";
import { readEvents } from "../../schema/tunnel/progress.ts";
import { MAX_CHUNK_BYTES, ProtocolError } from "../../schema/tunnel/protocol.ts";
import { type Provenance, provenanceHeaders, replyHeaders } from "../reply-headers.ts";
import { HANDOVER_HEADER, packed, RETRY_HEADER, type Ticket } from "../ticket.ts";
import type { Accounts } from "./accounts.ts";
import type { Handovers } from "./handovers.ts";
import { outcomeOf } from "./outcome.ts";
import { Reply } from "./reply.ts";
import { Transcript, type TranscriptRoom } from "./transcript.ts";
import { type Outlet, Upload } from "./upload.ts";

/** The backstop for a client whose leaving went unnoticed. */
const MAX_RUNNING_MS = 2 * 3_600_000;
/** How long the record of a hang-up waits for the agent's count. */
const LAST_WORD_MS = 2000;
const BAD_GATEWAY = 502;
const HUNG_UP = "The client hung up.";

export interface ExchangeOwner extends Outlet {
  accounts: Accounts;
  handovers: Pick<Handovers, "put">;
  transcripts: TranscriptRoom;
  laneName(model: string): string | null;
  /** Called once, when the exchange no longer needs its slot. `end` is null unless the agent ended it. */
  left(exchange: Exchange, end: EndMessage | null): void;
  /** Called once, when no more of its frames matter. */
  closed(exchange: Exchange): void;
}

/** One request, from the queue to its record. It relays bytes, and parses neither the request nor the reply. */
export class Exchange {
  readonly id: number;
  readonly ticket: Ticket;
  readonly response: Promise<Response>;
  readonly #request: Request;
  readonly #owner: ExchangeOwner;
  readonly #transcript: Transcript;
  readonly #arrivedAt = Date.now();
  #respond: ((response: Response) => void) | null = null;
  /** It is `open` once the agent has been told of it, and `hung_up` while the agent's last word is awaited. */
  #state: "waiting" | "open" | "hung_up" | "closed" = "waiting";
  #dispatchedAt: number | null = null;
  #firstByteAt: number | null = null;
  #hungUp: { at: number; why: string } | null = null;
  #lane: string | null = null;
  #upload: Upload | null = null;
  #reply: Reply | null = null;
  readonly #onAbort = (): void => this.hangUp();

  constructor(id: number, ticket: Ticket, request: Request, owner: ExchangeOwner) {
    this.id = id;
    this.ticket = ticket;
    this.#request = request;
    this.#owner = owner;
    this.#transcript = new Transcript(owner.transcripts, ticket.open.continues?.tokens ?? 0);
    this.response = new Promise((resolve) => {
      this.#respond = resolve;
    });
    request.signal.addEventListener("abort", this.#onAbort);
  }

  get requestId(): string {
    return this.ticket.open.headers["x-request-id"];
  }

  get dispatched(): boolean {
    return this.#dispatchedAt !== null;
  }

  /** Until then the edge can still take it elsewhere. */
  get answered(): boolean {
    return this.#respond === null;
  }

  /** The body is read only now, so a long queue holds no bodies here. */
  async dispatch(): Promise<void> {
    this.#dispatchedAt = Date.now();
    try {
      const body = this.ticket.open.body_bytes > MAX_CHUNK_BYTES ? this.#request.body : null;
      if (body) {
        this.#open(this.#dispatchedAt);
        this.#upload = new Upload();
        return await this.#upload.run(body, this.id, this.#owner);
      }
      for (let room = this.#owner.room(); room; room = this.#owner.room()) await room;
      const payload = await this.#request.bytes();
      if (this.#state !== "waiting") return;
      this.#open(this.#dispatchedAt);
      this.#owner.send({ type: FrameType.body, stream: this.id, payload });
    } catch {
      this.hangUp();
    }
  }

  /** Call `flush` once the frames of a message have all been taken. */
  take(frame: Frame): void {
    const reply = this.#reply;
    if (this.#state === "waiting") throw new ProtocolError("frame for a stream that is not open");
    if (this.#state === "hung_up") {
      if (frame.type === FrameType.end) this.#closeHungUp(readJson(frame, endMessage));
    } else if (frame.type === FrameType.events && reply) {
      const progress = readEvents(frame);
      reply.take(progress.events);
      this.#transcript.add(progress);
    } else if (frame.type === FrameType.data && reply) {
      reply.take(frame.payload);
      this.#transcript.spoil();
    } else if (frame.type === FrameType.head && !reply) this.#begin(frame);
    else if (frame.type === FrameType.end && reply) this.#end(reply, readJson(frame, endMessage));
    else if (frame.type === FrameType.credit && this.#upload) this.#upload.credit(frame);
    else throw new ProtocolError(`frame of type ${frame.type} is out of place`);
  }

  flush(): void {
    const body = this.#state === "open" && this.#reply?.flush();
    if (body && this.#reply) this.#answer(this.#response(this.#reply, body));
  }

  /** Gives the request back to the edge, with `retry` as its `RETRY_HEADER`, or breaks off a reply that has begun. */
  fail(error: ApiError, retry = String(error.retryAfterMs ?? 0)): void {
    if (this.#state === "closed") return;
    if (this.#state === "hung_up") {
      this.#closeHungUp(null);
      return;
    }
    if (this.#reply?.begun)
      this.#breakOff(this.#reply, error.status, this.#guessedEnd(error.message), JSON.stringify(error));
    else this.#answer(error.toResponse({ ...provenanceHeaders(this.#provenance()), [RETRY_HEADER]: retry }));
    if (this.#state === "open") this.#signal(FrameType.cancel);
    this.#leave(null);
    this.#close();
  }

  /** The slot is free at once. The record waits for the agent to say how much had been generated. */
  hangUp(why = HUNG_UP): void {
    if (this.#state === "hung_up" || this.#state === "closed") return;
    const wasOpen = this.#state === "open";
    this.#state = "hung_up";
    this.#hungUp = { at: Date.now(), why };
    this.#answer(new Response(null, { status: CLIENT_GONE }));
    this.#reply?.abort();
    if (wasOpen) this.#signal(FrameType.hangUp);
    this.#leave(null);
    if (!wasOpen) this.#closeHungUp(null);
  }

  /** Call at intervals. */
  tend(now: number, hostIsAway: boolean): void {
    if (this.#hungUp) {
      if (now - this.#hungUp.at >= LAST_WORD_MS) this.#closeHungUp(null);
    } else if (now - (this.#dispatchedAt ?? now) > MAX_RUNNING_MS) {
      this.fail(new ApiError(504, "request_timeout", "The request ran for more than two hours, and was ended."));
    } else if (this.#reply?.isStalled(now)) {
      this.hangUp("The client read nothing for a minute.");
    } else if (hostIsAway) {
      this.#reply?.keepAlive(now);
    }
  }

  #open(startedAt: number): void {
    const { open, draft } = this.ticket;
    this.#state = "open";
    this.#lane = this.#owner.laneName(open.model);
    this.#owner.send(jsonFrame(FrameType.open, this.id, open));
    if (draft)
      this.#signal(FrameType.voucher, this.#owner.accounts.vouch(packed(this.#request), startedAt, this.#lane));
  }

  #begin(frame: Frame): void {
    this.#firstByteAt = Date.now();
    this.#reply = new Reply(readJson(frame, headMessage), {
      credit: (bytes) => this.#state === "open" && this.#owner.send(creditFrame(this.id, bytes)),
      clientGone: () => this.hangUp(),
    });
  }

  #end(reply: Reply, end: EndMessage): void {
    const broke = reply.head.status === 200 && end.error !== null;
    // Half a file must not pass for a whole one, and a stream that nobody has seen can start afresh.
    const untold = broke && (!reply.isEvents || end.error_event !== undefined);
    if (untold && !reply.begun) {
      this.#owner.accounts.release(this.requestId);
      this.fail(new ApiError(BAD_GATEWAY, "engine_failed", end.error ?? ""));
      return;
    }
    if (untold) this.#breakOff(reply, BAD_GATEWAY, end, end.error_event ?? "");
    else {
      after(this.#record(broke ? BAD_GATEWAY : reply.head.status, end), () =>
        reply.begun ? reply.close() : this.#answer(this.#response(reply, reply.whole())),
      );
    }
    this.#leave(end);
    this.#close();
  }

  /** Ends a reply that has begun: silently if the edge can have it continued, and else so that it cannot seem whole. */
  #breakOff(reply: Reply, status: number, end: EndMessage, event: string): void {
    const { continuable, tokens, text } = this.#transcript;
    const continues = this.#handsOver(reply) && continuable;
    if (continues) {
      const unfinished = { completion: reply.head.completion ?? {}, tokens: Math.min(tokens, MAX_TOKENS), text };
      this.#owner.handovers.put(this.requestId, { status, error: end.error ?? "", event }, unfinished);
    }
    after(this.#record(status, end, continues), () =>
      reply.isEvents ? reply.close(continues ? undefined : event) : reply.abort(),
    );
  }

  #closeHungUp(end: EndMessage | null): void {
    const error = this.#hungUp?.why ?? HUNG_UP;
    if (end?.assembled_ms === undefined && end?.completion_tokens) this.#firstByteAt ??= Date.now();
    void this.#record(CLIENT_GONE, { ...(end ?? this.#guessedEnd(error)), error });
    this.#close();
  }

  /** For want of the agent's own. */
  #guessedEnd(error: string): EndMessage {
    const { tokens } = this.#transcript;
    const text = this.ticket.open.keep_text ? this.#transcript.text : undefined;
    return {
      error,
      prompt_tokens: 0,
      completion_tokens: Math.min(tokens, MAX_TOKENS),
      estimated: this.dispatched,
      text,
    };
  }

  #record(status: number, end: EndMessage, continues = false): Promise<void> | undefined {
    if (this.#reply && this.#isRetried(this.#reply)) return void this.#owner.accounts.release(this.requestId);
    const firstByteAt = (this.#reply?.head.status ?? 200) === 200 ? this.#firstByteAt : null;
    const times = { startedAt: this.#dispatchedAt, firstTokenAt: firstByteAt && firstByteAt - (end.assembled_ms ?? 0) };
    const outcome = outcomeOf(this.ticket, end, { status, lane: this.#lane, continues, ...times });
    return this.#owner.accounts.record(this.ticket, outcome);
  }

  #leave(end: EndMessage | null): void {
    this.#upload?.stop();
    this.#owner.left(this, end);
  }

  #close(): void {
    this.#state = "closed";
    this.#request.signal.removeEventListener("abort", this.#onAbort);
    this.#transcript.release();
    this.#owner.closed(this);
  }

  #signal(type: number, payload: Uint8Array = NO_PAYLOAD): void {
    this.#owner.send({ type, stream: this.id, payload });
  }

  #answer(response: Response): void {
    this.#respond?.(response);
    this.#respond = null;
  }

  #response(reply: Reply, body: BodyInit): Response {
    const headers = replyHeaders(reply.head, this.#provenance());
    if (this.#isRetried(reply)) headers[RETRY_HEADER] = "0";
    else if (this.#handsOver(reply)) headers[HANDOVER_HEADER] = "1";
    return new Response(body, { status: reply.head.status, headers });
  }

  #handsOver(reply: Reply): boolean {
    return this.ticket.open.hands_over === true && reply.begun && reply.isEvents && reply.head.status === 200;
  }

  /** Whatever an engine has against a continuation is no fault of the client's request. */
  #isRetried({ head, isEvents }: Reply): boolean {
    return isRetried(head.status) || (this.ticket.open.continues !== undefined && !(head.status === 200 && isEvents));
  }

  #provenance(): Provenance {
    const { provider, open } = this.ticket;
    const times = { arrivedAt: this.#arrivedAt, startedAt: this.#dispatchedAt };
    return { requestId: this.requestId, provider: provider.name, model: open.model, ...times };
  }
}

function after(wait: Promise<void> | undefined, work: () => void): void {
  if (wait) void wait.then(work);
  else work();
}
