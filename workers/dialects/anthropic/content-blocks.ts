import type { JsonObject } from "../../../schema/json.ts";
import { brokenReply } from "../../../schema/reply/engine-error.ts";
import type { Stamp } from "../dialect.ts";
import { argumentsObject, MAX_HELD_CHARS, type ToolCall, ToolCalls } from "../tool-calls.ts";
import { SIGNATURE, toolUseBlock } from "./convert-reply.ts";
import { ObjectEnd } from "./object-end.ts";

const MAX_WAITING_BLOCKS = 4096;
const NOT_BLANK = /\S/;

interface Prose {
  type: "text" | "thinking";
  unsent: string;
}

interface Use {
  type: "tool_use";
  call: ToolCall;
  end: ObjectEnd;
  /** Of its arguments. Empty until one has come. */
  firstChar: string;
  stopped: boolean;
}

export function event(type: string, fields: JsonObject = {}): string {
  return `event: ${type}\ndata: ${JSON.stringify({ type, ...fields })}\n\n`;
}

/**
 * Anthropic's blocks come one after another, where an engine may interleave them. The first in the queue streams. The
 * rest wait only while it is a tool call whose arguments are unfinished, so a usual reply holds nothing back.
 */
export class ContentBlocks {
  readonly #stamp: Stamp;
  readonly #calls = new ToolCalls();
  readonly #uses: Use[] = [];
  readonly #queue: (Prose | Use)[] = [];
  #heldChars = 0;
  #index = 0;
  /** How each delta of the open block begins. Empty while none is open. */
  #deltaHead = "";

  constructor(stamp: Stamp) {
    this.#stamp = stamp;
  }

  get calledTools(): boolean {
    return this.#uses.length > 0;
  }

  addProse(type: Prose["type"], text: string): void {
    const last = this.#queue[this.#queue.length - 1];
    if (last?.type === type) last.unsent += text;
    else this.#queue.push({ type, unsent: text });
    this.#heldChars += text.length;
    if (this.#heldChars > MAX_HELD_CHARS || this.#queue.length > MAX_WAITING_BLOCKS) {
      throw brokenReply("too much of it is waiting behind an unfinished tool call");
    }
  }

  addCall(fragment: unknown): void {
    const call = this.#calls.add(fragment);
    let use = this.#uses[call.position];
    if (!use) {
      use = { type: "tool_use", call, end: new ObjectEnd(), firstChar: "", stopped: false };
      this.#uses.push(use);
      this.#queue.push(use);
    }
    use.firstChar ||= NOT_BLANK.exec(call.arguments)?.[0] ?? "";
    if (use.stopped && NOT_BLANK.test(this.#calls.take(call))) {
      throw brokenReply("a tool call went on after its arguments had ended");
    }
  }

  /** The events that can go out now: all that are left, if the reply is `over`. */
  flush(over: boolean): string {
    let events = "";
    for (let block = this.#queue[0]; block; block = this.#queue[0]) {
      events += block.type === "tool_use" ? this.#sendUse(block, over) : this.#sendProse(block);
      const unfinished = block.type === "tool_use" && !block.end.reached;
      if (!over && (unfinished || this.#queue.length === 1)) break;
      events += this.#stop(block);
    }
    return events;
  }

  #sendProse(block: Prose): string {
    const { type, unsent } = block;
    if (unsent === "") return "";
    block.unsent = "";
    this.#heldChars -= unsent.length;
    if (this.#deltaHead !== "") return this.#delta(unsent);
    const empty = type === "text" ? { type, text: "" } : { type, thinking: "", signature: "" };
    return this.#start(empty, `${type}_delta`, type) + this.#delta(unsent);
  }

  #sendUse({ call, end, firstChar }: Use, over: boolean): string {
    // Arguments that are no object have to be wrapped, which takes the whole of them.
    const streams = firstChar === "{";
    if (!over && !(streams && call.name !== "")) return "";
    const taken = this.#calls.take(call);
    const json = streams ? taken : JSON.stringify(argumentsObject(taken));
    end.feed(json);
    if (this.#deltaHead !== "") return json === "" ? "" : this.#delta(json);
    return this.#start(toolUseBlock(call, {}, this.#stamp), "input_json_delta", "partial_json") + this.#delta(json);
  }

  #start(block: JsonObject, deltaType: string, field: string): string {
    const head = `{"type":"content_block_delta","index":${this.#index},"delta":{"type":"${deltaType}","${field}":`;
    this.#deltaHead = `event: content_block_delta\ndata: ${head}`;
    return event("content_block_start", { index: this.#index, content_block: block });
  }

  #delta(text: string): string {
    return `${this.#deltaHead}${JSON.stringify(text)}}}\n\n`;
  }

  #stop(block: Prose | Use): string {
    const index = this.#index++;
    this.#deltaHead = "";
    this.#queue.shift();
    if (block.type === "tool_use") block.stopped = true;
    const stop = event("content_block_stop", { index });
    if (block.type !== "thinking") return stop;
    return event("content_block_delta", { index, delta: { type: "signature_delta", signature: SIGNATURE } }) + stop;
  }
}
