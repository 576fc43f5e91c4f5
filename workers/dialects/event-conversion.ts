import { createParser } from "eventsource-parser";
import { ApiError } from "../../schema/api-error.ts";
import { isObject, parseObject } from "../../schema/json.ts";
import { DONE } from "../../schema/reply/answer.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";
import { MIB } from "../../schema/units.ts";
import { type StreamConverter, wireError } from "./dialect.ts";

const MAX_EVENT_CHARS = 16 * MIB;
const BAD_GATEWAY = 502;

/** The text of an internal stream, however it is cut, as the dialect's. */
export class EventConversion {
  over = false;
  readonly #converter: StreamConverter;
  readonly #parser = createParser({
    maxBufferSize: MAX_EVENT_CHARS,
    onEvent: ({ data }) => this.#add(() => this.#event(data)),
    onComment: () => this.#add(() => this.#converter.keepAlive()),
  });
  #unsent = "";

  constructor(converter: StreamConverter) {
    this.#converter = converter;
  }

  feed(text: string): string {
    try {
      this.#parser.feed(text);
    } catch (error) {
      this.over = false;
      this.#add(() => this.#fail(error instanceof ApiError ? error : brokenReply("it could not be converted")));
    }
    const unsent = this.#unsent;
    this.#unsent = "";
    return unsent;
  }

  /** The stream ended with neither `[DONE]` nor an error. */
  cut(): string {
    return this.#fail(brokenReply("the connection to its provider was lost"));
  }

  #add(text: () => string): void {
    if (!this.over) this.#unsent += text();
  }

  #event(data: string): string {
    if (data === DONE) {
      this.over = true;
      return this.#converter.end();
    }
    const chunk = parseObject(data);
    if (!chunk) throw brokenReply("the connection to its provider was lost");
    if (!isObject(chunk.error)) return this.#converter.chunk(chunk);
    this.over = true;
    return this.#converter.fail(wireError(chunk.error, BAD_GATEWAY));
  }

  #fail(error: ApiError): string {
    this.over = true;
    return this.#converter.fail(wireError(error.toJSON().error, error.status));
  }
}
