import { createParser, type EventSourceParser } from "eventsource-parser";
import { EVENT_STREAM } from "../sse.ts";
import { MIB } from "../units.ts";
import { type Answer, DONE } from "./answer.ts";
import { brokenReply, webPage } from "./engine-error.ts";

const MAX_EVENT_CHARS = 16 * MIB;
const MAX_REPLY_CHARS = 64 * MIB;
const MAX_ERROR_CHARS = 32 * 1024;
const UNFINISHED = "the engine ended its stream with no finish reason";

export interface ResponseHead {
  status: number;
  contentType: string;
  retryAfter?: string;
}

/**
 * Reads one HTTP response, however its text is cut, into an `Answer`. Each method throws if the response tells of a
 * failure, and leaves it to the caller to fail the answer. Call nothing after a throw, or once the answer is complete.
 */
export class ReplyReader {
  readonly #answer: Answer;
  readonly #head: ResponseHead;
  readonly #parser: EventSourceParser | null;
  #text = "";
  #done = false;

  constructor(answer: Answer, head: ResponseHead, askedForStream: boolean) {
    this.#answer = answer;
    this.#head = head;
    const streams = head.contentType.includes(EVENT_STREAM) || (askedForStream && !/json|html/.test(head.contentType));
    this.#parser = head.status === 200 && streams ? this.#eventParser() : null;
  }

  /** Returns whether that completed the answer. */
  feed(text: string): boolean {
    if (this.#parser) {
      this.#parser.feed(text);
      if (this.#done) this.cut(UNFINISHED);
      else this.#answer.flush();
      return this.#done;
    }
    this.#text += text;
    if (this.#head.status !== 200 && this.#text.length > MAX_ERROR_CHARS) this.#throwError();
    if (this.#text.length > MAX_REPLY_CHARS) throw brokenReply("it is too long to send unstreamed");
    return false;
  }

  /** The response has ended in good order. Completes the answer. */
  end(): void {
    if (this.#head.status !== 200) this.#throwError();
    if (this.#parser) {
      // A last event may lack its blank line.
      this.#parser.feed("\n\n");
      this.cut(UNFINISHED);
    } else {
      if (/^\s*</.test(this.#text)) throw webPage();
      this.#answer.whole(this.#text);
    }
  }

  /** Nothing more will come. Completes the answer if every choice has finished. */
  cut(causeIfUnfinished: string): void {
    if (this.#head.status !== 200) this.#throwError();
    if (!this.#answer.finished) throw brokenReply(causeIfUnfinished);
    this.#answer.complete();
  }

  #throwError(): never {
    throw this.#answer.readError(this.#text.slice(0, MAX_ERROR_CHARS), this.#head.status, this.#head.retryAfter);
  }

  #eventParser(): EventSourceParser {
    return createParser({
      maxBufferSize: MAX_EVENT_CHARS,
      onEvent: ({ data }) => {
        if (this.#done || data === "") return;
        if (data === DONE) this.#done = true;
        else this.#answer.event(data);
      },
      onError: ({ type, field, value }) => {
        if (this.#done) return;
        if (type === "max-buffer-size-exceeded") throw brokenReply("the engine sent too large an event");
        // Older builds of llama-server write `error:` where `data:` belongs.
        if (field === "error") throw this.#answer.readError(value ?? "", null);
      },
    });
  }
}
