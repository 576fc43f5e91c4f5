import { StringDecoder } from "node:string_decoder";
import { createParser, type EventSourceParser } from "eventsource-parser";
import type { Dispatcher } from "undici";
import { ApiError } from "../../schema/api-error.ts";
import { messageOf } from "../../schema/failure.ts";
import { EVENT_STREAM } from "../../schema/sse.ts";
import { MIB } from "../../schema/units.ts";
import type { RequestOutcome } from "../lanes/admission.ts";
import { type Answer, DONE } from "./answer.ts";
import { brokenReply, engineError } from "./engine-error.ts";

const MAX_EVENT_CHARS = 16 * MIB;
const MAX_REPLY_CHARS = 64 * MIB;
const MAX_ERROR_CHARS = 32 * 1024;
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
  #parser: EventSourceParser | null = null;
  #status = 0;
  #retryAfter: string | undefined;
  #text = "";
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
    this.#status = status;
    this.#retryAfter = headers["retry-after"]?.toString();
    const type = String(headers["content-type"]);
    if (status !== 200 || !(type.includes(EVENT_STREAM) || (this.#askedForStream && !type.includes("json")))) return;
    this.#parser = createParser({
      maxBufferSize: MAX_EVENT_CHARS,
      onEvent: ({ data }) => this.#event(data),
      onError: ({ type, field, value }) => {
        if (type === "max-buffer-size-exceeded") throw brokenReply("the engine sent too large an event");
        // Older builds of llama-server write `error:` where `data:` belongs.
        if (field === "error" && !this.#settled) throw engineError(value ?? "", null);
      },
    });
  }

  onResponseData(controller: Controller, bytes: Buffer): void {
    if (this.#settled) return;
    this.heardAt = performance.now();
    this.#guarded(() => this.#read(this.#decoder.write(bytes)));
    if (!this.#settled && this.#listener.isBlocked()) controller.pause();
  }

  onResponseEnd(): void {
    this.#controller = null;
    clearTimeout(this.#linger);
    if (this.#settled) return;
    this.#guarded(() => {
      if (this.#status !== 200) throw engineError(this.#text, this.#status, this.#retryAfter);
      if (this.#parser) {
        // A last event may lack its blank line.
        this.#parser.feed("\n\n");
        this.#conclude("the engine ended its stream with no finish reason");
      } else {
        this.#answer.whole(this.#text);
        this.#settle("completed");
      }
    });
  }

  onResponseError(_: Controller, error: Error): void {
    const connected = this.#controller !== null;
    this.#controller = null;
    // An error's message would name the engine's address.
    const cause = "code" in error ? String(error.code) : error.name;
    if (connected) {
      this.#conclude(`the connection to the engine was lost (${cause})`);
    } else {
      const message = `The host cannot reach the model's engine (${cause}).`;
      this.fail(new ApiError(502, "engine_unreachable", message), "unreachable");
    }
  }

  #read(text: string): void {
    if (this.#parser) {
      this.#parser.feed(text);
      if (!this.#settled) this.#answer.flush();
      return;
    }
    this.#text += text;
    if (this.#status !== 200 && this.#text.length > MAX_ERROR_CHARS) {
      throw engineError(this.#text.slice(0, MAX_ERROR_CHARS), this.#status, this.#retryAfter);
    }
    if (this.#text.length > MAX_REPLY_CHARS) throw brokenReply("it is too long to send unstreamed");
  }

  #event(data: string): void {
    if (this.#settled || data === "") return;
    if (data !== DONE) this.#answer.event(data);
    else this.#conclude("the engine ended its stream with no finish reason");
  }

  #conclude(causeIfUnfinished: string): void {
    if (!this.#answer.finished) {
      this.fail(brokenReply(causeIfUnfinished));
    } else if (this.#settle("completed")) {
      this.#answer.complete();
      if (this.#controller) this.#linger = setTimeout(() => this.#hangUp(), LINGER_MS).unref();
    }
  }

  #guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error instanceof ApiError ? error : brokenReply(messageOf(error)));
    }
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
