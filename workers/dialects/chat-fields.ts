import type { JsonObject } from "../../schema/json.ts";

export type Part = { type: "text"; text: string } | { type: "image_url"; image_url: { url: string } };

export function textPart(text: string): Part {
  return { type: "text", text };
}

export function imagePart(url: string): Part {
  return { type: "image_url", image_url: { url } };
}

/** A string where one will do, since not every template takes parts. */
export function contentOf(parts: Part[]): string | Part[] {
  return parts.every((part) => part.type === "text") ? parts.map(({ text }) => text).join("\n\n") : parts;
}

/** Engines take no image in a tool's message. Its images are added to `shown`, for a user's turn that follows. */
export function toolMessage(callId: string, parts: Part[], shown: Part[]): JsonObject {
  const images = parts.filter((part) => part.type === "image_url");
  const texts = parts.filter((part) => part.type === "text");
  if (images.length === 0) return { role: "tool", tool_call_id: callId, content: contentOf(texts) };
  shown.push(textPart(`From the result of the tool call ${callId}:`));
  for (const image of images) shown.push(image);
  const content = contentOf([...texts, textPart("The images of this result are in the next message.")]);
  return { role: "tool", tool_call_id: callId, content };
}

/** What makes an engine go on with a last message of the assistant's, and send only the new text. */
export function continuation(messages: readonly JsonObject[]): JsonObject {
  const last = messages.at(-1);
  const continues = last?.role === "assistant" && last.content && !last.tool_calls;
  return continues ? { continue_final_message: true, add_generation_prompt: false } : {};
}

export function schemaFormat(schema: JsonObject): JsonObject {
  return { type: "json_schema", json_schema: { name: "response", schema } };
}

/** Engines refuse some nulls and empty lists that they would accept absent. */
export function withoutAbsent(fields: JsonObject): JsonObject {
  const absent = (value: unknown): boolean =>
    value === undefined || value === null || (Array.isArray(value) && value.length === 0);
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => !absent(value)));
}
