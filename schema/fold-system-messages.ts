import type { JsonObject } from "./json.ts";

const INSTRUCTING = new Set<unknown>(["system", "developer"]);

/**
 * Many chat templates take one system message, and only at the start. Leading ones are merged. A later one joins the
 * turn before it, or else becomes the user's, so that it stays where it stood and the cached prefix survives.
 */
export function foldSystemMessages(messages: readonly JsonObject[]): JsonObject[] {
  const turns: Array<{ message: JsonObject; joining: unknown[] }> = [];
  let folding = false;
  for (const message of messages) {
    const last = turns.at(-1);
    const lastRole = last?.message.role;
    const instructs = INSTRUCTING.has(message.role);
    // Some templates also refuse two turns of the user in a row, so one that follows a folded message joins it.
    const joins = instructs ? lastRole !== "assistant" : folding && message.role === "user" && lastRole === "user";
    if (last && joins) last.joining.push(message.content);
    else turns.push({ message: instructs ? { ...message, role: last ? "user" : "system" } : message, joining: [] });
    folding = instructs;
  }
  return turns.map(({ message, joining }) =>
    joining.length === 0 ? message : { ...message, content: joined([message.content, ...joining]) },
  );
}

function joined(contents: unknown[]): unknown {
  if (contents.every((content) => typeof content === "string")) return contents.join("\n\n");
  return contents.flatMap((content) =>
    typeof content === "string" ? { type: "text", text: content } : (content ?? []),
  );
}
