import { foldSystemMessages } from "../../../schema/fold-system-messages.ts";
import type { JsonObject } from "../../../schema/json.ts";
import { contentOf, imagePart, type Part, textPart, toolMessage, withoutAbsent } from "../chat-fields.ts";
import type { IgnoredFields } from "../ignored-fields.ts";
import type { AssistantBlock, ShownBlock, Turn, UserBlock } from "./request-schema.ts";
import { withoutBillingHeader, withoutTokenMarker } from "./strip-bookkeeping.ts";

const IN_BLOCK = "content.";

export function convertMessages(turns: readonly Turn[], ignored: IgnoredFields): JsonObject[] {
  const messages = mergeRuns(turns, ignored).flatMap((turn) => {
    if (turn.role === "user") return userMessages(turn.content, ignored);
    if (turn.role === "assistant") return assistantMessages(turn.content, ignored);
    const blocks = turn.content.map((block) => ({ ...block, text: withoutBillingHeader(block.text, ignored) }));
    return userMessages(blocks, ignored).map(({ content }) => ({ role: "system", content }));
  });
  return foldSystemMessages(messages);
}

/** Anthropic reads neighbouring turns of one role as one turn, where many templates refuse them. */
function mergeRuns(turns: readonly Turn[], ignored: IgnoredFields): Turn[] {
  const runs: { role: Turn["role"]; content: unknown[] }[] = [];
  for (const { role, content, ...rest } of turns) {
    ignored.addAll(rest, "messages.");
    const last = runs.at(-1);
    if (last?.role === role) for (const block of content) last.content.push(block);
    else runs.push({ role, content: [...content] });
  }
  return runs as Turn[];
}

/** The results of tools come first, since they must follow their calls. */
function userMessages(blocks: readonly UserBlock[], ignored: IgnoredFields): JsonObject[] {
  const messages: JsonObject[] = [];
  const parts: Part[] = [];
  for (const block of blocks) {
    if (block.type === "tool_result") {
      const { type: _, tool_use_id, content, is_error, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      const result = (content ?? []).flatMap((each) => partsOf(each, ignored));
      messages.push(toolMessage(tool_use_id, is_error ? [textPart("The tool failed."), ...result] : result, parts));
    } else {
      const kept = block.type === "text" ? { ...block, text: withoutTokenMarker(block.text, ignored) } : block;
      for (const part of partsOf(kept, ignored)) parts.push(part);
    }
  }
  return parts.length > 0 ? [...messages, { role: "user", content: contentOf(parts) }] : messages;
}

function partsOf(block: ShownBlock, ignored: IgnoredFields): Part[] {
  const within = (blocks: ShownBlock[]): Part[] => blocks.flatMap((each) => partsOf(each, ignored));
  switch (block.type) {
    case "text": {
      const { type: _, text, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      return textParts(text);
    }
    case "image": {
      const { type: _, source, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      return [imagePart(source.type === "url" ? source.url : `data:${source.media_type};base64,${source.data}`)];
    }
    case "document": {
      const { type: _, title, context, source, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      return [
        ...textParts(title, context),
        ...(source.type === "text" ? textParts(source.data) : within(source.content)),
      ];
    }
    case "search_result": {
      const { type: _, title, source, content, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      return [...textParts(title, source), ...within(content)];
    }
    case "tool_reference": {
      const { type: _, tool_name, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      return textParts(`The tool "${tool_name}" is available.`);
    }
  }
}

function textParts(...texts: (string | null | undefined)[]): Part[] {
  return texts.flatMap((text) => (text ? textPart(text) : []));
}

function assistantMessages(blocks: readonly AssistantBlock[], ignored: IgnoredFields): JsonObject[] {
  let content = "";
  let reasoning = "";
  const calls: JsonObject[] = [];
  for (const block of blocks) {
    if (block.type === "text") {
      const { type: _, text, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      content += text;
    } else if (block.type === "thinking") {
      reasoning += block.thinking;
    } else if (block.type === "tool_use") {
      // Our own replies carry `caller`, and clients send them back as they came.
      const { type: _, caller: _caller, id, name, input, ...rest } = block;
      ignored.addAll(rest, IN_BLOCK);
      calls.push({ id, type: "function", function: { name, arguments: JSON.stringify(input) } });
    } else ignored.add(`${IN_BLOCK}type=${block.type}`);
  }
  if (content === "" && reasoning === "" && calls.length === 0) return [];
  return [withoutAbsent({ role: "assistant", content, reasoning_content: reasoning || null, tool_calls: calls })];
}
