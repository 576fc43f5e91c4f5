import { isObject, type JsonObject } from "../../../schema/json.ts";
import { DONE } from "../../../schema/reply/answer.ts";
import { brokenReply } from "../../../schema/reply/engine-error.ts";
import { dataEvent, EVENT_STREAM, KEEP_ALIVE_COMMENT } from "../../../schema/sse.ts";
import type { StreamConverter, Translation, WireError } from "../dialect.ts";
import type { CursorRequest } from "./cursor-request.ts";
import { CustomInput } from "./custom-input.ts";
import { MAX_OUTPUT_CHARS, MAX_OUTPUT_ITEMS } from "./output.ts";
import type { ToolNames } from "./tool-names.ts";

/**
 * Cursor takes a custom tool's call as a function whose arguments are the bare text. Null when no tool is custom: the
 * reply then passes through untouched.
 */
export function cursorTranslation({ fields, tools, ignored }: CursorRequest): Translation | null {
  if (![...tools.values()].some(({ custom }) => custom)) return null;
  const wantsUsage = isObject(fields.stream_options) && fields.stream_options.include_usage === true;
  return {
    route: "/chat/completions",
    fields,
    ignored,
    streamType: EVENT_STREAM,
    stream: () => new CursorStream(tools, wantsUsage),
    whole: (reply) => unwrapWhole(reply, tools),
    errorBody,
  };
}

function errorBody(error: WireError): JsonObject {
  return { error };
}

function objectsIn(list: unknown): JsonObject[] {
  return Array.isArray(list) ? list.filter(isObject) : [];
}

function unwrapWhole(reply: JsonObject, tools: ToolNames): JsonObject {
  for (const { message } of objectsIn(reply.choices)) {
    for (const { function: called } of objectsIn(isObject(message) && message.tool_calls)) {
      if (!isObject(called) || typeof called.arguments !== "string" || !tools.get(String(called.name))?.custom)
        continue;
      const input = new CustomInput();
      called.arguments = input.push(called.arguments) + input.end();
    }
  }
  return reply;
}

class CursorStream implements StreamConverter {
  readonly #tools: ToolNames;
  readonly #wantsUsage: boolean;
  /** The open calls of custom tools, by the index of their choice and their own. */
  readonly #open = new Map<string, { choice: unknown; index: unknown; input: CustomInput }>();
  #chars = 0;

  constructor(tools: ToolNames, wantsUsage: boolean) {
    this.#tools = tools;
    this.#wantsUsage = wantsUsage;
  }

  chunk(chunk: JsonObject): string {
    const choices = objectsIn(chunk.choices);
    if (chunk.usage && !this.#wantsUsage) {
      if (choices.length === 0) return "";
      chunk.usage = undefined;
    }
    for (const choice of choices) {
      const calls = isObject(choice.delta) && choice.delta.tool_calls;
      if (calls) for (const call of objectsIn(calls)) this.#unwrap(choice.index, call);
      if (choice.finish_reason) this.#finish(choice);
    }
    return dataEvent(JSON.stringify(chunk));
  }

  end(): string {
    return dataEvent(DONE);
  }

  fail(error: WireError): string {
    return dataEvent(JSON.stringify(errorBody(error)));
  }

  keepAlive(): string {
    return KEEP_ALIVE_COMMENT;
  }

  #unwrap(choice: unknown, { index, function: called }: JsonObject): void {
    if (!isObject(called)) return;
    const key = `${Number(choice)} ${Number(index)}`;
    if (!this.#open.has(key) && this.#tools.get(String(called.name))?.custom) {
      this.#open.set(key, { choice, index, input: new CustomInput() });
    }
    const input = this.#open.get(key)?.input;
    const text = typeof called.arguments === "string" ? called.arguments : "";
    if (!input) return;
    this.#chars += text.length;
    if (this.#chars > MAX_OUTPUT_CHARS || this.#open.size > MAX_OUTPUT_ITEMS)
      throw brokenReply("its tool calls are too long");
    called.arguments = input.push(text);
  }

  /** Arguments of another shape than was asked for can be read only once they are whole. */
  #finish(choice: JsonObject): void {
    const rests: JsonObject[] = [];
    for (const [key, { choice: owner, index, input }] of this.#open) {
      if (owner !== choice.index) continue;
      this.#open.delete(key);
      const rest = input.end();
      if (rest !== "") rests.push({ index, function: { arguments: rest } });
    }
    if (rests.length === 0) return;
    const delta = isObject(choice.delta) ? choice.delta : {};
    choice.delta = { ...delta, tool_calls: [...objectsIn(delta.tool_calls), ...rests] };
  }
}
