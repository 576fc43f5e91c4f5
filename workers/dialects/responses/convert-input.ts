import { type JsonObject, parseObject } from "../../../schema/json.ts";
import { type Part as ChatPart, contentOf, toolMessage } from "../chat-fields.ts";
import type { IgnoredFields } from "../ignored-fields.ts";
import { convertParts } from "./convert-content.ts";
import { wrapInput } from "./custom-input.ts";
import { invalid, quoted, SEND_HISTORY, unsupported } from "./refusals.ts";
import type { Item } from "./request-schema.ts";
import { engineName, type ToolNames } from "./tool-names.ts";

/** These stand for content that only OpenAI holds, so to skip one would lose part of the conversation. */
const STORED = new Set(["item_reference", "compaction", "compaction_trigger"]);

/** What the model said at one go, and what its calls returned. Chat wants these together and in this order. */
class Turn {
  readonly reasoning: string[] = [];
  readonly parts: ChatPart[] = [];
  readonly calls: JsonObject[] = [];
  readonly #results: JsonObject[] = [];
  readonly #images: ChatPart[] = [];

  addResult(id: string, parts: ChatPart[]): void {
    this.#results.push(toolMessage(id, parts, this.#images));
  }

  messages(ignored: IgnoredFields): JsonObject[] {
    const reasoning = this.reasoning.join("\n\n");
    if (this.parts.length === 0 && this.calls.length === 0) {
      // An answer that was cut off while thinking. Engines would refuse or continue an empty message.
      if (reasoning) ignored.add("input:reasoning");
      return [];
    }
    const said = {
      role: "assistant",
      content: this.parts.length > 0 ? contentOf(this.parts) : null,
      reasoning_content: reasoning || undefined,
      tool_calls: this.calls.length > 0 ? this.calls : undefined,
    };
    return [said, ...this.#results, ...(this.#images.length > 0 ? [{ role: "user", content: this.#images }] : [])];
  }
}

/** The items as chat messages. System and developer messages are still to be folded. */
export function convertInput(items: readonly Item[], tools: ToolNames, ignored: IgnoredFields): JsonObject[] {
  const entries: (Turn | JsonObject)[] = [];
  const turnOfCall = new Map<string, Turn>();
  let open: Turn | null = null;
  const turn = (): Turn => {
    open ??= new Turn();
    if (entries.at(-1) !== open) entries.push(open);
    return open;
  };
  for (const [index, item] of items.entries()) {
    const param = `input[${index}]`;
    switch (item.type) {
      case "message": {
        const parts = convertParts(item.content, `${param}.content`);
        if (item.role === "assistant") {
          for (const part of parts) turn().parts.push(part);
          break;
        }
        entries.push({ role: item.role, content: contentOf(parts) });
        open = null;
        break;
      }
      case "reasoning":
        if (item.encrypted_content) ignored.add("input[].encrypted_content");
        for (const { text } of (item.content?.length ? item.content : item.summary) ?? []) turn().reasoning.push(text);
        break;
      case "function_call":
      case "custom_tool_call":
        turn().calls.push(convertCall(item, tools));
        turnOfCall.set(item.call_id, turn());
        break;
      case "function_call_output":
      case "custom_tool_call_output": {
        const caller = turnOfCall.get(item.call_id);
        if (!caller)
          throw invalid(`${param}.call_id`, `No earlier call has the id ${quoted(item.call_id)}. ${SEND_HISTORY}`);
        caller.addResult(item.call_id, convertParts(item.output, `${param}.output`));
        open = null;
        break;
      }
      case "other":
        skip(item.actual, param, ignored);
    }
  }
  return entries.flatMap((entry) => (entry instanceof Turn ? entry.messages(ignored) : [entry]));
}

function skip(type: string, param: string, ignored: IgnoredFields): void {
  if (STORED.has(type))
    throw unsupported(param, `Laneway stores nothing, so it cannot read an item of type "${type}". ${SEND_HISTORY}`);
  ignored.add(`input:${type}`);
}

function convertCall(item: Extract<Item, { name: string }>, tools: ToolNames): JsonObject {
  const name = engineName(item.name, item.namespace);
  const sent = item.type === "custom_tool_call" ? wrapInput(item.input) : pastArguments(name, item.arguments, tools);
  return { id: item.call_id, type: "function", function: { name, arguments: sent } };
}

/** Engines parse past arguments, so one malformed call would otherwise fail every later turn. */
export function pastArguments(name: string, text: string, tools: ToolNames): string {
  if (tools.get(name)?.custom) return wrapInput(text);
  if (text === "") return "{}";
  return parseObject(text) ? text : wrapInput(text);
}
