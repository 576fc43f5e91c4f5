import type { JsonObject } from "../../../schema/json.ts";
import type { StreamConverter, WireError } from "../dialect.ts";
import { callsOf, choiceOf, reasoningOf, saidIn, textOf } from "../read-choice.ts";
import { Silence } from "../silence.ts";
import { ContentBlocks, event } from "./content-blocks.ts";
import { errorBody } from "./convert-error.ts";
import { type Asked, emptyMessage, stopOf, usageOf } from "./convert-reply.ts";

const PING = event("ping");

export class MessageStream implements StreamConverter {
  readonly #asked: Asked;
  readonly #blocks: ContentBlocks;
  readonly #silence: Silence;
  #started = false;
  #finished: JsonObject | null = null;
  #usage: unknown = null;

  constructor(asked: Asked) {
    this.#asked = asked;
    this.#blocks = new ContentBlocks(asked.stamp);
    this.#silence = new Silence(asked.stamp);
  }

  chunk(chunk: JsonObject): string {
    const choice = choiceOf(chunk);
    const said = saidIn(choice);
    const thinking = reasoningOf(said);
    const text = textOf(said);
    if (thinking !== "") this.#blocks.addProse("thinking", thinking);
    if (text !== "") this.#blocks.addProse("text", text);
    for (const fragment of callsOf(said)) this.#blocks.addCall(fragment);
    if (choice.finish_reason) this.#finished = choice;
    if (chunk.usage) this.#usage = chunk.usage;

    const events = this.#blocks.flush(false);
    if (this.#started) return this.#silence.tooLongAfter(events) ? PING : events;
    this.#started = true;
    // Engines count the prompt only at the end, so every count is in `message_delta`.
    return event("message_start", { message: emptyMessage(chunk, this.#asked) }) + events;
  }

  end(): string {
    const delta = stopOf(this.#finished, this.#blocks.calledTools, this.#asked);
    const closing = event("message_delta", { delta, usage: usageOf(this.#usage) }) + event("message_stop");
    return this.#blocks.flush(true) + closing;
  }

  fail(error: WireError): string {
    return event("error", errorBody(error));
  }

  keepAlive(): string {
    return PING;
  }
}
