import { isObject, type JsonObject } from "../json.ts";
import type { Begun } from "../tunnel/messages.ts";
import { kindOf } from "./tally.ts";

/** The code with which a host turns down the rest of an answer. */
export const CANNOT_CONTINUE = "cannot_continue";

/** Makes the chunks of a continuation read as more of the answer that another lane began. */
export class Splice {
  readonly #begun: Begun;
  #overlap: string;

  constructor(begun: Begun) {
    this.#begun = begun;
    this.#overlap = begun.overlap;
  }

  /** Changes a chunk in place. Returns whether anything is left of it for the client. */
  fit(chunk: JsonObject): boolean {
    Object.assign(chunk, this.#begun.completion);
    if (isObject(chunk.usage)) this.#recount(chunk.usage);
    const choice: unknown = Array.isArray(chunk.choices) ? chunk.choices[0] : null;
    if (!isObject(choice)) return true;
    if (isObject(choice.delta)) {
      const { role: _, ...delta } = choice.delta;
      choice.delta = typeof delta.content === "string" ? { ...delta, content: this.#unheard(delta.content) } : delta;
    } else if (typeof choice.text === "string") {
      choice.text = this.#unheard(choice.text);
    }
    return Boolean(choice.finish_reason) || kindOf(choice) !== null;
  }

  /** The engine took the start of the answer for part of the prompt. */
  #recount(usage: JsonObject): void {
    const { prompt_tokens: prompt, completion_tokens: completion, prompt_tokens_details: details } = usage;
    if (typeof prompt !== "number" || typeof completion !== "number") return;
    const moved = Math.min(this.#begun.tokens, prompt);
    Object.assign(usage, { prompt_tokens: prompt - moved, completion_tokens: completion + moved });
    if (isObject(details) && typeof details.cached_tokens === "number") {
      details.cached_tokens = Math.min(details.cached_tokens, prompt - moved);
    }
  }

  /** Without the white space that the client already has. */
  #unheard(text: string): string {
    let shared = 0;
    while (shared < text.length && text[shared] === this.#overlap[shared]) shared++;
    this.#overlap = shared === text.length ? this.#overlap.slice(shared) : "";
    return text.slice(shared);
  }
}
