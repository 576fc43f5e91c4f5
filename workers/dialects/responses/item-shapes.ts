import type { JsonObject } from "../../../schema/json.ts";
import type { ToolIdentity } from "./tool-names.ts";

/** How one kind of output item and its events are written. */
export interface ItemShape {
  idPrefix: string;
  /** Of its `.delta` and `.done` events. */
  event: string;
  /** The field of the `.done` event that repeats the text. */
  textField: string;
  /** What those events hold beside the text. */
  eventFields: JsonObject;
  /** For the kinds whose text lies in a part with events of its own. */
  part?: { event: string; position: JsonObject; of(text: string): JsonObject };
  /** The item's own fields. `parts` is empty until its part has been added. */
  fields(text: string, parts: JsonObject[]): JsonObject;
}

const IN_CONTENT = { event: "response.content_part", position: { content_index: 0 } };

export const TEXT: ItemShape = {
  idPrefix: "msg",
  event: "response.output_text",
  textField: "text",
  eventFields: { logprobs: [] },
  part: { ...IN_CONTENT, of: (text) => ({ type: "output_text", text, annotations: [], logprobs: [] }) },
  fields: (_, content) => ({ type: "message", role: "assistant", content }),
};

export const REFUSAL: ItemShape = {
  ...TEXT,
  event: "response.refusal",
  textField: "refusal",
  eventFields: {},
  part: { ...IN_CONTENT, of: (refusal) => ({ type: "refusal", refusal }) },
};

/** Given as a summary: that is the form that Codex shows by default, and the only one that Vercel's SDK reads. */
export const REASONING: ItemShape = {
  idPrefix: "rs",
  event: "response.reasoning_summary_text",
  textField: "text",
  eventFields: {},
  part: {
    event: "response.reasoning_summary_part",
    position: { summary_index: 0 },
    of: (text) => ({ type: "summary_text", text }),
  },
  // Nothing is hidden, but Vercel's SDK leaves reasoning out of the history unless this field is a string.
  fields: (_, summary) => ({ type: "reasoning", summary, encrypted_content: "" }),
};

export function callShape(callId: string, { name, namespace, custom }: ToolIdentity): ItemShape {
  const type = custom ? "custom_tool_call" : "function_call";
  const textField = custom ? "input" : "arguments";
  return {
    idPrefix: custom ? "ctc" : "fc",
    event: `response.${type}_${textField}`,
    textField,
    eventFields: {},
    fields: (text) => ({ type, call_id: callId, name, namespace, [textField]: text }),
  };
}
