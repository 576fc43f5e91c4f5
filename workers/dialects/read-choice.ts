import { isObject, type JsonObject } from "../../schema/json.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";

// These run on every chunk, so they allocate nothing, and they take whatever an engine may send.

const NOTHING: JsonObject = Object.freeze({});
const NO_CALLS: readonly unknown[] = Object.freeze([]);

export function objectOf(value: unknown): JsonObject {
  return isObject(value) ? value : NOTHING;
}

export function stringOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}

export function countOf(value: unknown): number {
  return typeof value === "number" && value > 0 && Number.isFinite(value) ? Math.round(value) : 0;
}

export function choiceOf({ choices }: JsonObject): JsonObject {
  return Array.isArray(choices) ? objectOf(choices[0]) : NOTHING;
}

/** A chunk's delta or a reply's message. A text completion has its text in the choice itself. */
export function saidIn(choice: JsonObject): JsonObject {
  return objectOf(choice.delta ?? choice.message ?? choice);
}

export function textOf(said: JsonObject): string {
  return stringOf(said.content) || stringOf(said.text) || stringOf(said.refusal);
}

/** Some engines send both names, with the same text. */
export function reasoningOf(said: JsonObject): string {
  return stringOf(said.reasoning_content) || stringOf(said.reasoning);
}

export function callsOf(said: JsonObject): readonly unknown[] {
  return Array.isArray(said.tool_calls) ? said.tool_calls : NO_CALLS;
}

/** Throws if there is none: half an answer must not look whole. */
export function finishOf(choice: JsonObject | null): string {
  const reason = stringOf(choice?.finish_reason);
  if (reason === "") throw brokenReply("the engine gave no finish reason");
  return reason;
}
