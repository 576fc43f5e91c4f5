import { StringDecoder } from "node:string_decoder";
import type { Dispatcher } from "undici";
import { ApiError } from "../../schema/api-error.ts";
import type { Answer } from "../../schema/reply/answer.ts";
import { asReplyError, brokenReply } from "../../schema/reply/engine-error.ts";
import { ReplyReader } from "../../schema/reply/reply-reader.ts";
import type { RequestOutcome } from "../lanes/admission.ts";

/** How long an engine may take to end its response after the last event, so that the connection can be reused. */
const LINGER_MS = 1000;

type Controller = Dispatcher.DispatchController;
type ResponseHeaders = Record<string, string | string[] | undefined>;

export interface CallListener {
  isBlocked(): boolean;
  /** Called exactly once. */
  settled(result: RequestOutcome["result"]): void;
}

/** One HTTP request to an engine. It reads the response once, however its bytes are cut, into an `Answer`. */
export class EngineCall implements Dispatcher.DispatchHandler {
  /** When the engine last sent anything, on the clock of `performance.now()`. */
  heardAt = performance.now();
  readonly #answer: Answer;
  readonly #listener: CallListener;
  readonly #decoder = new StringDecoder("utf8");
  readonly #askedForStream: boolean;
  #controller: Controller | null = null;
  #reader: ReplyReader | null = null;
  #settled = false;
  #linger: NodeJS.Timeout | undefined;

  constructor(answer: Answer, askedForStream: boolean, listener: CallListener) {
    this.#answer = answer;
    this.#askedForStream = askedForStream;
    this.#listener = listener;
  }

  cancel(): void {
    this.#settle("cancelled");
    this.#hangUp();
  }

  fail(error: ApiError, result: RequestOutcome["result"] = "failed"): void {
    if (!this.#settle(result)) return;
    this.#answer.fail(error);
    this.#hangUp();
  }

  resume(): void {
    this.heardAt = performance.now();
    this.#controller?.resume();
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    if (this.#settled) this.#hangUp();
  }

  onResponseStart(_: Controller, status: number, headers: ResponseHeaders): void {
    const head = {
      status,
      contentType: String(headers["content-type"]),
      retryAfter: headers["retry-after"]?.toString(),
    };
    this.#reader = new ReplyReader(this.#answer, head, this.#askedForStream);
  }

  onResponseData(controller: Controller, bytes: Buffer): void {
    if (this.#settled) return;
    this.heardAt = performance.now();
    try {
      if (this.#reader?.feed(this.#decoder.write(bytes))) this.#completed();
      else if (this.#listener.isBlocked()) controller.pause();
    } catch (error) {
      this.fail(asReplyError(error));
    }
  }

  onResponseEnd(): void {
    this.#controller = null;
    clearTimeout(this.#linger);
    this.#conclude("the engine sent no response", (reader) => reader.end());
  }

  onResponseError(_: Controller, error: Error): void {
    const connected = this.#controller !== null;
    this.#controller = null;
    // An error's message would name the engine's address.
    const cause = "code" in error ? String(error.code) : error.name;
    if (connected) {
      const lost = `the connection to the engine was lost`;
      this.#conclude(lost, (reader) => reader.cut(lost));
    } else {
      const message = `The host cannot reach the model's engine (${cause}).`;
      this.fail(new ApiError(502, "engine_unreachable", message), "unreachable");
    }
  }

  #conclude(causeIfNoResponse: string, finish: (reader: ReplyReader) => void): void {
    if (this.#settled) return;
    try {
      if (!this.#reader) throw brokenReply(causeIfNoResponse);
      finish(this.#reader);
      this.#completed();
    } catch (error) {
      this.fail(asReplyError(error));
    }
  }

  #completed(): void {
    this.#settle("completed");
    if (this.#controller) this.#linger = setTimeout(() => this.#hangUp(), LINGER_MS).unref();
  }

  #settle(result: RequestOutcome["result"]): boolean {
    if (this.#settled) return false;
    this.#settled = true;
    this.#listener.settled(result);
    return true;
  }

  #hangUp(): void {
    this.#controller?.abort(new Error("The request is over."));
    this.#controller = null;
  }
}
