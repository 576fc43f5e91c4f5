import { foldSystemMessages } from "../../../schema/fold-system-messages.ts";
import type { JsonObject } from "../../../schema/json.ts";
import { contentOf, type Part, textPart, toolMessage, withoutAbsent } from "../chat-fields.ts";
import type { IgnoredFields } from "../ignored-fields.ts";
import { convertImage } from "./convert-image.ts";
import type { Message } from "./request-schema.ts";

/** A result is matched only among this many unanswered calls, so that matching stays linear. */
const MAX_CALLS_SEARCHED = 128;

interface Call {
  id: string;
  type: "function";
  function: { name: string; arguments: string };
}

export function convertMessages(turns: readonly Message[], ignored: IgnoredFields): JsonObject[] {
  const messages: JsonObject[] = [];
  let shown: Part[] = [];
  let unanswered: Call[] = [];
  let idsMade = 0;
  // The same on every turn, for the prefix cache. Mistral's templates want exactly nine letters and digits.
  const newId = (): string => `call${(idsMade++).toString(36).padStart(5, "0")}`;

  for (const [index, turn] of turns.entries()) {
    const { role, content, images, thinking, tool_calls, tool_name, tool_call_id, ...rest } = turn;
    ignored.addAll(rest, "messages.");
    if (role !== "assistant") ignored.addAll(withoutAbsent({ thinking: thinking || null, tool_calls }), "messages.");
    if (role !== "tool") ignored.addAll({ tool_name, tool_call_id }, "messages.");
    const parts = [...(images ?? []).map(convertImage), ...(content ? [textPart(content)] : [])];
    if (role === "tool") {
      messages.push(toolMessage(takeCall(unanswered, turn)?.id ?? (tool_call_id || newId()), parts, shown));
      if (shown.length > 0 && turns[index + 1]?.role !== "tool") {
        messages.push({ role: "user", content: shown });
        shown = [];
      }
    } else if (role === "assistant") {
      const calls = (tool_calls ?? []).map(({ id, function: { name, arguments: given } }): Call => {
        const text = typeof given === "string" ? given : JSON.stringify(given ?? {});
        return { id: id || newId(), type: "function", function: { name, arguments: text } };
      });
      unanswered = calls.toReversed();
      const said = { role, content: contentOf(parts), reasoning_content: thinking || null, tool_calls: calls };
      if (parts.length > 0 || thinking || calls.length > 0) messages.push(withoutAbsent(said));
    } else messages.push({ role, content: contentOf(parts) });
  }
  return foldSystemMessages(messages);
}

/** The call that a result answers: by id, else by the tool's name, else the earliest. That is last in `unanswered`. */
function takeCall(unanswered: Call[], { tool_call_id: id, tool_name: name }: Message): Call | undefined {
  const near = unanswered.slice(-MAX_CALLS_SEARCHED);
  const call = near.findLast((each) => each.id === id) ?? near.findLast((each) => each.function.name === name);
  return call ? unanswered.splice(unanswered.lastIndexOf(call), 1)[0] : unanswered.pop();
}
