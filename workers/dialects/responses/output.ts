import { type JsonObject, parseObject } from "../../../schema/json.ts";
import { brokenReply } from "../../../schema/reply/engine-error.ts";
import { MIB } from "../../../schema/units.ts";
import { callsOf, reasoningOf, stringOf } from "../read-choice.ts";
import { type ToolCall, ToolCalls } from "../tool-calls.ts";
import { CustomInput } from "./custom-input.ts";
import type { EventWriter } from "./event-writer.ts";
import { callShape, type ItemShape, REASONING, REFUSAL, TEXT } from "./item-shapes.ts";
import { OutputItem } from "./output-item.ts";
import type { ToolNames } from "./tool-names.ts";

/** The closing events repeat the output four times, and an isolate has 128 MB. */
export const MAX_OUTPUT_CHARS = 4 * MIB;
export const MAX_OUTPUT_ITEMS = 4096;

interface OpenCall {
  item: OutputItem;
  /** Null unless the tool is custom. */
  input: CustomInput | null;
}

/** Sorts a chat's deltas into output items. Calls stay open to the end, since their fragments may interleave. */
export class Output {
  readonly #events: EventWriter;
  readonly #tools: ToolNames;
  readonly #key: string;
  readonly #items: OutputItem[] = [];
  readonly #calls = new ToolCalls();
  /** A call is opened once its name has come. */
  readonly #opened = new Map<ToolCall, OpenCall>();
  readonly #callIds = new Set<string>();
  /** The open item that is not a call. */
  #prose: OutputItem | null = null;
  /** Templates put line breaks around calls, and those alone must not make a message. */
  #blank = "";
  #chars = 0;

  /** `key` is unique to the response, and goes into every id. */
  constructor(events: EventWriter, tools: ToolNames, key: string) {
    this.#events = events;
    this.#tools = tools;
    this.#key = key;
  }

  add(delta: JsonObject): void {
    const reasoning = reasoningOf(delta);
    const content = stringOf(delta.content);
    const refusal = stringOf(delta.refusal);
    if (reasoning !== "") this.#say(REASONING, this.#counted(reasoning));
    if (content !== "") this.#text(this.#counted(content));
    if (refusal !== "") this.#say(REFUSAL, this.#counted(refusal));
    for (const fragment of callsOf(delta)) this.#extend(this.#calls.add(fragment));
  }

  close(cutShort: boolean): void {
    if (!cutShort && this.#opened.size < this.#calls.all.length) throw brokenReply("a tool call has no name");
    if (this.#blank !== "" && this.#opened.size === 0) this.#say(TEXT, this.#blank);
    for (const { item, input } of this.#opened.values()) {
      if (input) item.append(input.end());
      else if (!cutShort && item.text === "") item.append("{}");
      const whole = !cutShort || (input ? input.closed : parseObject(item.text) !== undefined);
      item.close(whole ? "completed" : "incomplete");
    }
    this.#prose?.close(cutShort ? "incomplete" : "completed");
  }

  snapshot(): JsonObject[] {
    return this.#items.map((item) => item.snapshot());
  }

  #text(text: string): void {
    if (this.#prose?.shape === TEXT) {
      this.#prose.append(text);
    } else if (text.trim() === "") {
      this.#blank += text;
    } else {
      this.#say(TEXT, this.#blank + text);
      this.#blank = "";
    }
  }

  #say(shape: ItemShape, text: string): void {
    if (this.#prose?.shape !== shape) this.#prose = this.#open(shape);
    this.#prose.append(text);
  }

  #extend(call: ToolCall): void {
    if (call.name === "") return;
    const { item, input } = this.#opened.get(call) ?? this.#openCall(call);
    const text = this.#counted(this.#calls.take(call));
    item.append(input ? input.push(text) : text);
  }

  #openCall(call: ToolCall): OpenCall {
    const tool = this.#tools.get(call.name) ?? { name: call.name, namespace: undefined, custom: false };
    const id = call.id === "" || this.#callIds.has(call.id) ? `call_${this.#key}_${call.position}` : call.id;
    this.#callIds.add(id);
    const opened = { item: this.#open(callShape(id, tool)), input: tool.custom ? new CustomInput() : null };
    this.#opened.set(call, opened);
    return opened;
  }

  #open(shape: ItemShape): OutputItem {
    if (this.#items.length === MAX_OUTPUT_ITEMS) throw brokenReply("it has too many items");
    this.#prose?.close("completed");
    this.#prose = null;
    const item = new OutputItem(this.#events, shape, this.#key, this.#items.length);
    this.#items.push(item);
    return item;
  }

  #counted(text: string): string {
    this.#chars += text.length;
    if (this.#chars > MAX_OUTPUT_CHARS) throw brokenReply("it is too long for the Responses API");
    return text;
  }
}
