import { isObject, type JsonObject } from "../../schema/json.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";
import { MIB } from "../../schema/units.ts";
import { objectOf, stringOf } from "./read-choice.ts";

const MAX_CALLS = 1024;
const MAX_NAME_CHARS = 1024;
export const MAX_HELD_CHARS = 4 * MIB;

export interface ToolCall {
  /** Its place among the reply's calls. */
  position: number;
  /** Empty if the engine gave none. */
  id: string;
  name: string;
  /** What has come and has not been taken. */
  arguments: string;
}

/** Sorts the fragments of one reply's tool calls, which may be interleaved and may carry nothing but an index. */
export class ToolCalls {
  readonly all: ToolCall[] = [];
  readonly #byIndex = new Map<number, ToolCall>();
  #heldChars = 0;

  /** The calls of an unstreamed reply. */
  static of(calls: readonly unknown[]): ToolCall[] {
    const sorted = new ToolCalls();
    for (const [index, call] of calls.entries()) sorted.add({ ...objectOf(call), index });
    return sorted.all;
  }

  add(fragment: unknown): ToolCall {
    const { index, id, function: called } = objectOf(fragment);
    const { name, arguments: given } = objectOf(called);
    const call = this.#callAt(typeof index === "number" ? index : 0, stringOf(id), stringOf(name));
    const text = isObject(given) ? JSON.stringify(given) : stringOf(given);
    this.#heldChars += text.length;
    if (this.#heldChars > MAX_HELD_CHARS) throw brokenReply("its tool calls are too long to convert");
    call.arguments += text;
    return call;
  }

  /** Hands over the arguments so far, and forgets them. */
  take(call: ToolCall): string {
    const text = call.arguments;
    call.arguments = "";
    this.#heldChars -= text.length;
    return text;
  }

  #callAt(index: number, id: string, name: string): ToolCall {
    if (id.length > MAX_NAME_CHARS || name.length > MAX_NAME_CHARS) throw brokenReply("a tool's name is too long");
    let call = this.#byIndex.get(index);
    // Some clouds give every call the index 0, and tell them apart only by id.
    if (!call || (name && id && call.id && id !== call.id)) {
      if (this.all.length === MAX_CALLS) throw brokenReply(`it has more than ${MAX_CALLS} tool calls`);
      call = { position: this.all.length, id, name, arguments: "" };
      this.all.push(call);
      this.#byIndex.set(index, call);
    }
    call.id ||= id;
    call.name = name || call.name;
    return call;
  }
}

/** For dialects whose arguments must be an object. Anything else is wrapped, so that the tool can say what is wrong. */
export function argumentsObject(text: string): JsonObject {
  if (text.trim() === "") return {};
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : { arguments: value };
  } catch {
    return { arguments: text };
  }
}
