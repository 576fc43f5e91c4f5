import { ApiError, CLIENT_GONE } from "../../schema/api-error.ts";
import { concatBytes } from "../../schema/bytes.ts";
import { messageOf } from "../../schema/failure.ts";
import { Answer } from "../../schema/reply/answer.ts";
import { canStream } from "../../schema/reply/reply-shape.ts";
import { creditFrame, type Frame } from "../../schema/tunnel/frames.ts";
import type { EndMessage, OpenMessage } from "../../schema/tunnel/messages.ts";
import { MAX_CHUNK_BYTES, ProtocolError } from "../../schema/tunnel/protocol.ts";
import type { Admission, RequestOutcome } from "../lanes/admission.ts";
import { type ClientRequest, readRequest } from "./client-request.ts";
import { EngineCall } from "./engine-call.ts";
import { engineRequest } from "./engine-request.ts";
import { asToolRefusal } from "./fit-chat.ts";
import { failPassedReply } from "./passed-reply.ts";
import type { Receipts } from "./receipts.ts";
import { type ReplyListener, ReplySender } from "./reply-sender.ts";
import { readerFor } from "./response-readers.ts";
import { secondTry } from "./second-try.ts";

/** The backstop for an engine that keeps a stream open and says nothing. A long prompt on a CPU takes minutes. */
const MAX_SILENCE_MS = 15 * 60_000;
const LANE_RETRY_MS = 1000;
const BAD_GATEWAY = 502;
const UNAVAILABLE = 503;

export interface RelayContext {
  readonly mediaOrigins: readonly string[];
  receipts: Receipts;
  admit(model: string, signal: AbortSignal): Admission | Promise<Admission>;
  send(frame: Frame): void;
}

/** One stream of the tunnel: its body comes in, goes to a lane, and the reply goes back. */
export class RelayedRequest {
  readonly open: OpenMessage;
  readonly #stream: number;
  readonly #context: RelayContext;
  readonly #sender: ReplySender;
  readonly #cancelled = new AbortController();
  readonly #openedAt = performance.now();
  #voucher: Uint8Array | null = null;
  #answer: Answer;
  #parts: Uint8Array[] = [];
  #receivedBytes = 0;
  #call: EngineCall | null = null;
  #streams = false;

  constructor(stream: number, open: OpenMessage, context: RelayContext, relay: Pick<ReplyListener, "pacer" | "ended">) {
    this.open = open;
    this.#stream = stream;
    this.#context = context;
    this.#sender = new ReplySender(stream, {
      send: context.send,
      drained: () => this.#call?.resume(),
      finished: (status, end) => this.#keepReceipt(status === 200 && end.error !== null ? BAD_GATEWAY : status, end),
      ...relay,
    });
    this.#answer = new Answer(open, this.#sender);
  }

  body(payload: Uint8Array): void {
    this.#receivedBytes += payload.length;
    const { body_bytes } = this.open;
    if (payload.length === 0 || this.#receivedBytes > body_bytes) throw new ProtocolError("body of a wrong size");
    this.#parts.push(payload);
    if (this.#receivedBytes === body_bytes) void this.#start();
    else if (body_bytes > MAX_CHUNK_BYTES) this.#context.send(creditFrame(this.#stream, this.#receivedBytes));
  }

  voucher(payload: Uint8Array): void {
    // A view would keep its whole message alive.
    this.#voucher = new Uint8Array(payload);
  }

  credit(frame: Frame): void {
    this.#sender.credit(frame);
  }

  refuse(error: ApiError): void {
    if (!this.#cancelled.signal.aborted) this.#answer.fail(error);
  }

  cancel(): void {
    this.#cancelled.abort();
    this.#call?.cancel();
  }

  hangUp(): void {
    this.cancel();
    const end = this.#sender.breakOff(this.#endNow("The client hung up."));
    this.#keepReceipt(CLIENT_GONE, end);
  }

  /**
   * Call as the link is lost, and call the result if the session then ends. The client is charged only for what it may
   * have had by now, which is nothing unless a stream has begun.
   */
  receiptIfLost(): () => void {
    if (this.#sender.finished) return () => {};
    const error = "The edge lost the request before the reply was complete.";
    const firstTokenAt = this.#sender.sendsEvents ? this.#answer.firstTokenAt : null;
    const end = firstTokenAt === null ? { error, prompt_tokens: 0, completion_tokens: 0 } : this.#endNow(error);
    return () => this.#keepReceipt(UNAVAILABLE, end, firstTokenAt);
  }

  /** Call at the keep-alive interval. */
  tend(): void {
    if (!this.#call || this.#sender.blocked || !canStream(this.open.route)) return;
    if (!this.#streams || performance.now() - this.#call.heardAt < MAX_SILENCE_MS) this.#answer.keepAlive();
    else this.#call.fail(new ApiError(504, "engine_silent", "The engine sent nothing for 15 minutes."));
  }

  async #start(): Promise<void> {
    try {
      const request = readRequest(this.open, concatBytes(this.#parts), this.#context.mediaOrigins);
      this.#parts = [];
      const admission = await this.#context.admit(this.open.model, this.#cancelled.signal);
      this.#callEngine(request, admission, performance.now());
    } catch (error) {
      this.#refuseFor(error);
    }
  }

  #refuseFor(error: unknown): void {
    const retryAfterMs = LANE_RETRY_MS;
    this.refuse(
      error instanceof ApiError ? error : new ApiError(503, "lane_not_ready", messageOf(error), { retryAfterMs }),
    );
  }

  /** Releases the admission, whatever happens. */
  #callEngine(request: ClientRequest, admission: Admission, admittedAt: number): void {
    const { endpoint } = admission;
    const call = new EngineCall({
      readerFor: (head) => readerFor(request, head, { answer: this.#answer, sender: this.#sender }, this.#streams),
      isBlocked: () => this.#sender.blocked,
      settled: (result, error) => {
        const amended = error && !this.#sender.started && secondTry(request, error);
        if (amended) {
          this.#answer = new Answer(this.open, this.#sender);
          this.#callEngine(amended, admission, admittedAt);
          return;
        }
        admission.release(this.#outcome(result, admittedAt));
        if (error) this.#fail(error);
      },
    });
    this.#call = call;
    try {
      this.#cancelled.signal.throwIfAborted();
      const { path, contentType, body, streams } = engineRequest(request, endpoint);
      this.#streams = streams;
      this.#answer.shapeFor(request);
      const headers: Record<string, string> = { "content-type": contentType, ...endpoint.headers };
      for (const [name, value] of Object.entries(this.open.headers)) if (value) headers[name] = value;
      endpoint.dispatcher.dispatch({ method: "POST", path, headers, body }, call);
    } catch (error) {
      call.cancel();
      this.#refuseFor(error);
    }
  }

  #outcome(result: RequestOutcome["result"], admittedAt: number): RequestOutcome {
    const { firstTokenAt } = this.#answer;
    return {
      // A count is no sign that the model works, and says nothing of how long a request takes.
      result: result === "completed" && this.open.route === "/count_tokens" ? "cancelled" : result,
      ttftMs: firstTokenAt === null ? null : firstTokenAt - admittedAt,
      serviceMs: performance.now() - admittedAt,
    };
  }

  #endNow(error: string): EndMessage {
    const { usage, text } = this.#answer.tally;
    return { error, ...usage, text };
  }

  #keepReceipt(status: number, end: EndMessage, firstTokenAt = this.#answer.firstTokenAt): void {
    if (!this.#voucher) return;
    this.#context.receipts.keep({
      id: this.open.headers["x-request-id"],
      voucher: this.#voucher,
      status,
      end,
      first_token_ms: firstTokenAt === null ? null : Math.round(firstTokenAt - this.#openedAt),
      duration_ms: Math.round(performance.now() - this.#openedAt),
    });
  }

  #fail(error: ApiError): void {
    if (canStream(this.open.route) || !this.#sender.started) this.#answer.fail(asToolRefusal(error, this.open.model));
    else failPassedReply(this.#sender, error);
  }
}
