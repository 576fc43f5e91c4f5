import { ApiError } from "../../schema/api-error.ts";
import { concatBytes } from "../../schema/bytes.ts";
import { messageOf } from "../../schema/failure.ts";
import { Answer } from "../../schema/reply/answer.ts";
import { creditFrame, type Frame } from "../../schema/tunnel/frames.ts";
import type { OpenMessage } from "../../schema/tunnel/messages.ts";
import { MAX_CHUNK_BYTES, ProtocolError } from "../../schema/tunnel/protocol.ts";
import type { Admission } from "../lanes/admission.ts";
import { EngineCall } from "./engine-call.ts";
import { type ClientRequest, engineBody, engineStreams, readRequest } from "./engine-request.ts";
import { ReplySender } from "./reply-sender.ts";

/** The backstop for an engine that keeps a stream open and says nothing. A long prompt on a CPU takes minutes. */
const MAX_SILENCE_MS = 15 * 60_000;
const LANE_RETRY_MS = 1000;

export interface RelayContext {
  mediaOrigins: readonly string[];
  admit(model: string, signal: AbortSignal): Admission | Promise<Admission>;
  send(frame: Frame): void;
}

/** One stream of the tunnel: its body comes in, goes to a lane, and the reply goes back. */
export class RelayedRequest {
  readonly open: OpenMessage;
  readonly #stream: number;
  readonly #context: RelayContext;
  readonly #sender: ReplySender;
  readonly #answer: Answer;
  readonly #cancelled = new AbortController();
  #parts: Uint8Array[] = [];
  #receivedBytes = 0;
  #call: EngineCall | null = null;
  #streams = false;

  constructor(stream: number, open: OpenMessage, context: RelayContext, onEnded: () => void) {
    this.open = open;
    this.#stream = stream;
    this.#context = context;
    this.#sender = new ReplySender(stream, { send: context.send, drained: () => this.#call?.resume(), ended: onEnded });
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

  /** Call at the keep-alive interval. */
  tend(): void {
    if (!this.#call || this.#sender.blocked) return;
    if (!this.#streams || performance.now() - this.#call.heardAt < MAX_SILENCE_MS) this.#answer.keepAlive();
    else this.#call.fail(new ApiError(504, "engine_silent", "The engine sent nothing for 15 minutes."));
  }

  async #start(): Promise<void> {
    try {
      const request = readRequest(this.open.route, concatBytes(this.#parts), this.#context.mediaOrigins);
      this.#parts = [];
      this.#answer.shapeFor(request);
      this.#callEngine(request, await this.#context.admit(this.open.model, this.#cancelled.signal));
    } catch (error) {
      const retryAfterMs = LANE_RETRY_MS;
      this.refuse(
        error instanceof ApiError ? error : new ApiError(503, "lane_not_ready", messageOf(error), { retryAfterMs }),
      );
    }
  }

  #callEngine(request: ClientRequest, admission: Admission): void {
    const { endpoint } = admission;
    const admittedAt = performance.now();
    this.#streams = engineStreams(request, endpoint);
    const call = new EngineCall(this.#answer, this.#streams, {
      isBlocked: () => this.#sender.blocked,
      settled: (result) => {
        const { firstTokenAt } = this.#answer;
        const ttftMs = firstTokenAt === null ? null : firstTokenAt - admittedAt;
        admission.release({ result, ttftMs, serviceMs: performance.now() - admittedAt });
      },
    });
    this.#call = call;
    try {
      this.#cancelled.signal.throwIfAborted();
      const headers: Record<string, string> = { "content-type": "application/json", ...endpoint.headers };
      for (const [name, value] of Object.entries(this.open.headers)) if (value) headers[name] = value;
      const body = engineBody(request, endpoint);
      endpoint.dispatcher.dispatch({ method: "POST", path: endpoint.basePath + this.open.route, headers, body }, call);
    } catch (error) {
      call.cancel();
      throw error;
    }
  }
}
