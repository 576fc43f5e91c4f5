import type { Dispatcher } from "undici";
import { ApiError } from "../../schema/api-error.ts";
import { asReplyError, brokenReply } from "../../schema/reply/engine-error.ts";
import type { ResponseHead } from "../../schema/reply/reply-reader.ts";
import type { RequestOutcome } from "../lanes/admission.ts";

/** How long an engine may take to end its response after the last event, so that the connection can be reused. */
const LINGER_MS = 1000;

type Controller = Dispatcher.DispatchController;
type ResponseHeaders = Record<string, string | string[] | undefined>;

/** Turns one response into the client's reply. Each method throws if the response tells of a failure. */
export interface ResponseReader {
  /** Returns whether that completed the reply. */
  feed(bytes: Buffer): boolean;
  /** The response has ended in good order. */
  end(): void;
  /** Nothing more will come. */
  cut(causeIfUnfinished: string): void;
}

export interface CallListener {
  readerFor(head: ResponseHead): ResponseReader;
  isBlocked(): boolean;
  /** Called exactly once. The client has not yet been told of the error. */
  settled(result: RequestOutcome["result"], error?: ApiError): void;
}

/** One HTTP request to an engine. It reads the response once, however its bytes are cut, into a `ResponseReader`. */
export class EngineCall implements Dispatcher.DispatchHandler {
  /** When the engine last sent anything, on the clock of `performance.now()`. */
  heardAt = performance.now();
  readonly #listener: CallListener;
  #controller: Controller | null = null;
  #reader: ResponseReader | null = null;
  #settled = false;
  #linger: NodeJS.Timeout | undefined;

  constructor(listener: CallListener) {
    this.#listener = listener;
  }

  cancel(): void {
    this.#settle("cancelled");
    this.#hangUp();
  }

  fail(error: ApiError, result: RequestOutcome["result"] = "failed"): void {
    if (this.#settle(result, error)) this.#hangUp();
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
    this.#reader = this.#listener.readerFor(head);
  }

  onResponseData(controller: Controller, bytes: Buffer): void {
    if (this.#settled) return;
    this.heardAt = performance.now();
    try {
      if (this.#reader?.feed(bytes)) this.#completed();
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

  #conclude(causeIfNoResponse: string, finish: (reader: ResponseReader) => void): void {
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

  #settle(result: RequestOutcome["result"], error?: ApiError): boolean {
    if (this.#settled) return false;
    this.#settled = true;
    this.#listener.settled(result, error);
    return true;
  }

  #hangUp(): void {
    this.#controller?.abort(new Error("The request is over."));
    this.#controller = null;
  }
}
