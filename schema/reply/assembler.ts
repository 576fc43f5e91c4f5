import { isObject, type JsonObject } from "../json.ts";

/** Fields that name something. A later chunk repeats them, where it extends any other text. */
const NAMING = new Set(["role", "id", "type", "name", "finish_reason", "stop_reason"]);

/** Adds a stream's chunks up to the reply that the engine would have given unstreamed. Unknown fields are kept. */
export class Assembler {
  readonly #fields: JsonObject = {};
  readonly #choices: JsonObject[] = [];

  add({ choices, ...fields }: JsonObject): void {
    // The chunks of Azure's content filter have an empty `id` and a `created` of 0.
    for (const [key, value] of Object.entries(fields))
      this.#fields[key] = value || (this.#fields[key] ?? value ?? null);
    if (Array.isArray(choices)) mergeByIndex(this.#choices, choices);
  }

  result(isChat: boolean): JsonObject {
    const choices = this.#choices.toSorted((a, b) => Number(a.index) - Number(b.index));
    return isChat
      ? { ...this.#fields, object: "chat.completion", choices: choices.map(withMessage) }
      : { ...this.#fields, object: "text_completion", choices };
  }
}

/** The other way, for a server that ignores `stream`. */
export function asChunk(reply: JsonObject): JsonObject {
  if (!Array.isArray(reply.choices) || !reply.choices.some((choice) => choice?.message)) return reply;
  const choices = reply.choices.filter(isObject).map(({ message, ...choice }) => {
    const calls = isObject(message) && Array.isArray(message.tool_calls) ? message.tool_calls : null;
    const indexed = calls && { tool_calls: calls.map((call, index) => ({ index, ...call })) };
    return { ...choice, delta: Object.assign({}, message, indexed) };
  });
  return { ...reply, object: "chat.completion.chunk", choices };
}

function withMessage({ delta, ...choice }: JsonObject): JsonObject {
  const { tool_calls: calls, ...message }: JsonObject = { role: "assistant", ...(isObject(delta) ? delta : {}) };
  if (!Array.isArray(calls) || calls.length === 0)
    return { ...choice, message: { ...message, content: message.content ?? "" } };
  const toolCalls = calls.map(({ index: _, ...call }) => ({ type: "function", ...call }));
  return { ...choice, message: { ...message, content: message.content || null, tool_calls: toolCalls } };
}

function mergeByIndex(items: JsonObject[], parts: unknown[]): JsonObject[] {
  for (const part of parts.filter(isObject)) {
    const index = part.index ?? 0;
    const item = items.find((each) => each.index === index) ?? { index };
    if (!items.includes(item)) items.push(item);
    merge(item, part);
  }
  return items;
}

function merge(whole: JsonObject, part: JsonObject): JsonObject {
  for (const [key, value] of Object.entries(part)) {
    if (key !== "__proto__") whole[key] = merged(key, Object.hasOwn(whole, key) ? whole[key] : undefined, value);
  }
  return whole;
}

function merged(key: string, old: unknown, value: unknown): unknown {
  if (typeof value === "string" && typeof old === "string") return NAMING.has(key) ? value || old : old + value;
  if (isObject(value)) return merge(isObject(old) ? old : {}, value);
  if (!Array.isArray(value)) return value ?? old ?? null;
  const list = Array.isArray(old) ? old : [];
  if (key === "tool_calls") return mergeByIndex(list, value);
  for (const each of value) list.push(each);
  return list;
}
