import type { JsonObject } from "../../../schema/json.ts";
import type { StreamConverter, WireError } from "../dialect.ts";
import { callsOf, choiceOf, reasoningOf, saidIn, textOf } from "../read-choice.ts";
import { Silence } from "../silence.ts";
import { ToolCalls } from "../tool-calls.ts";
import { type Asked, closing, type Ending, errorBody, piece } from "./convert-reply.ts";

/** One JSON object a line. Tool calls are held to the end, since Ollama sends each one whole. */
export class LineStream implements StreamConverter {
  readonly #asked: Asked;
  readonly #silence: Silence;
  readonly #calls = new ToolCalls();
  readonly #ending: Ending = { choice: null, usage: null, timings: null, firstChunkMs: null };
  /** A line up to its text. Writing the time costs more than the rest, so chunks that come together share it. */
  #head = "";
  #headMs: number | null = null;
  readonly #tail: string;

  constructor(asked: Asked) {
    this.#asked = asked;
    this.#silence = new Silence(asked.stamp);
    this.#tail = `${asked.route === "chat" ? "}" : ""},"done":false}\n`;
  }

  chunk(chunk: JsonObject): string {
    const choice = choiceOf(chunk);
    const said = saidIn(choice);
    const ending = this.#ending;
    ending.firstChunkMs ??= this.#asked.stamp.now();
    if (choice.finish_reason) ending.choice = choice;
    if (chunk.usage) ending.usage = chunk.usage;
    if (chunk.timings) ending.timings = chunk.timings;
    for (const fragment of callsOf(said)) this.#calls.add(fragment);

    const text = textOf(said);
    const thinking = reasoningOf(said);
    const sent = text === "" && thinking === "" ? "" : this.#textLine(text, thinking);
    return this.#silence.tooLongAfter(sent) ? this.keepAlive() : sent;
  }

  end(): string {
    const asked = this.#asked;
    const last = line({ ...piece(asked, "", "", []), ...closing(asked, this.#ending) });
    return this.#calls.all.length > 0 ? line(piece(asked, "", "", this.#calls.all)) + last : last;
  }

  fail(error: WireError): string {
    return line(errorBody(error));
  }

  /** Clients parse every line, a blank one too, so it is a piece with no text. */
  keepAlive(): string {
    return this.#textLine("", "");
  }

  #textLine(text: string, thinking: string): string {
    const { route, model, stamp } = this.#asked;
    const nowMs = stamp.now();
    if (nowMs !== this.#headMs) {
      const field = route === "chat" ? '"message":{"role":"assistant","content":' : '"response":';
      this.#head = `{"model":${JSON.stringify(model)},"created_at":"${new Date(nowMs).toISOString()}",${field}`;
      this.#headMs = nowMs;
    }
    const thought = thinking === "" ? "" : `,"thinking":${JSON.stringify(thinking)}`;
    return this.#head + JSON.stringify(text) + thought + this.#tail;
  }
}

function line(value: JsonObject): string {
  return `${JSON.stringify(value)}\n`;
}
