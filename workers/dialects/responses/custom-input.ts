import { type JsonObject, parseObject } from "../../../schema/json.ts";

// A custom tool takes free text, and engines know only functions. So it is offered as a function of one string.

export const CUSTOM_PARAMETERS: JsonObject = {
  type: "object",
  properties: { input: { type: "string", description: "The tool's whole input, as plain text." } },
  required: ["input"],
  additionalProperties: false,
};

const OPENING = /^\s{0,12}\{\s{0,12}"input"\s{0,12}:\s{0,12}"/;
/** No opening is longer. */
const MAX_OPENING_CHARS = 64;
/** The closing quote, a whole escape, or one that the fragment's end cut short. */
const SPECIAL = /"|\\(?:u[\da-fA-F]{4}|["\\/bfnrt])|(\\(?:u[\da-fA-F]{0,3})?$)/g;
const ENDS_IN_HALF_A_PAIR = /[\ud800-\udbff]$/;

export function wrapInput(input: string): string {
  return JSON.stringify({ input });
}

/** Takes the text out of such a function's arguments as they arrive. The caller bounds what it pushes. */
export class CustomInput {
  #state: "before" | "inside" | "after" = "before";
  #held = "";

  /** Whether the text's closing quote has come. */
  get closed(): boolean {
    return this.#state === "after";
  }

  /** Returns the text that this fragment adds. */
  push(fragment: string): string {
    if (this.#state === "after") return "";
    const mayOpen = this.#held.length < MAX_OPENING_CHARS;
    this.#held += fragment;
    if (this.#state === "before") {
      const opening = mayOpen && OPENING.exec(this.#held);
      if (!opening) return "";
      this.#state = "inside";
      this.#held = this.#held.slice(opening[0].length);
    }
    return this.#decode();
  }

  /** Returns the rest. A model may have named the argument otherwise, or written the bare text. */
  end(): string {
    if (this.#state !== "before") return "";
    const fields = parseObject(this.#held) ?? {};
    const values = Object.values(fields);
    const input = fields.input ?? (values.length === 1 ? values[0] : null);
    return typeof input === "string" ? input : this.#held;
  }

  #decode(): string {
    const source = this.#held;
    this.#held = "";
    let text = "";
    let from = 0;
    for (const { 0: special, 1: cutShort, index } of source.matchAll(SPECIAL)) {
      text += source.slice(from, index);
      from = index + special.length;
      if (special === '"') {
        this.#state = "after";
        return text;
      }
      if (cutShort) this.#held = cutShort;
      else text += JSON.parse(`"${special}"`);
    }
    text += source.slice(from);
    if (!ENDS_IN_HALF_A_PAIR.test(text)) return text;
    // Strict JSON parsers refuse an event that holds half of a surrogate pair.
    this.#held = text.slice(-1) + this.#held;
    return text.slice(0, -1);
  }
}
