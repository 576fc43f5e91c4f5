import type { JsonObject } from "../../schema/json.ts";

const INSTRUCTING = new Set<unknown>(["system", "developer"]);

/**
 * Many chat templates take one system message, and only at the start. Leading ones are merged. A later one joins the
 * turn before it, or else becomes the user's, so that it stays where it stood and the cached prefix survives.
 */
export function foldSystemMessages(messages: readonly JsonObject[]): JsonObject[] {
  const folded: JsonObject[] = [];
  let folding = false;
  for (const message of messages) {
    const last = folded.at(-1);
    const instructs = INSTRUCTING.has(message.role);
    // Some templates also refuse two turns of the user in a row, so one that follows a folded message joins it.
    const joins = instructs
      ? last && last.role !== "assistant"
      : folding && message.role === "user" && last?.role === "user";
    if (last && joins) folded[folded.length - 1] = { ...last, content: joined(last.content, message.content) };
    else folded.push(instructs ? { ...message, role: last ? "user" : "system" } : message);
    folding = instructs;
  }
  return folded;
}

function joined(first: unknown, second: unknown): unknown {
  if (typeof first === "string" && typeof second === "string") return `${first}\n\n${second}`;
  return [first, second].flatMap((content) =>
    typeof content === "string" ? { type: "text", text: content } : (content ?? []),
  );
}
