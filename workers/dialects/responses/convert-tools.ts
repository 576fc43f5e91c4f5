import type { JsonObject } from "../../../schema/json.ts";
import type { IgnoredFields } from "../ignored-fields.ts";
import { CUSTOM_PARAMETERS } from "./custom-input.ts";
import { invalid, quoted } from "./refusals.ts";
import type { Tool } from "./request-schema.ts";
import { engineName, type ToolIdentity } from "./tool-names.ts";

export interface OfferedTool extends ToolIdentity {
  /** As chat's `function`. */
  definition: JsonObject;
}

/** By the name that the engine knows. */
export type OfferedTools = Map<string, OfferedTool>;

type Callable = Extract<Tool, { type: "function" | "custom" }>;

/** Flattens the tools to functions. Those that OpenAI would run itself are skipped. */
export function convertTools(tools: readonly Tool[], ignored: IgnoredFields): OfferedTools {
  const offered: OfferedTools = new Map();
  const offer = (tool: Exclude<Tool, { type: "namespace" }>, namespace?: string, preface?: string | null): void => {
    if (tool.type === "other") return void ignored.add(`tools:${tool.actual}`);
    const name = engineName(tool.name, namespace);
    if (offered.has(name)) throw invalid("tools", `Two tools are both named ${quoted(name)}. Rename one.`);
    const definition = { name, ...define(tool, preface, ignored) };
    offered.set(name, { name: tool.name, namespace, custom: tool.type === "custom", definition });
  };
  for (const tool of tools) {
    if (tool.type !== "namespace") {
      offer(tool);
      continue;
    }
    const { type: _, name, description, tools: members, ...rest } = tool;
    ignored.addAll(rest, "tools[].");
    // Said once: it can be an MCP server's whole manual.
    const first = members.find(({ type }) => type !== "other");
    for (const member of members) offer(member, name, member === first ? description : null);
  }
  return offered;
}

function define(tool: Callable, preface: string | null | undefined, ignored: IgnoredFields): JsonObject {
  const { type: _type, name: _name, description, parameters, strict, format: _format, ...rest } = tool;
  ignored.addAll(rest, "tools[].");
  const format = tool.type === "custom" ? tool.format : null;
  // The model is shown the grammar, but nothing holds it to it.
  const grammar =
    format?.definition && `The input must match this ${format.syntax ?? "formal"} grammar:\n${format.definition}`;
  if (grammar) ignored.add("tools[].format");
  return {
    description: [preface, description, grammar].filter(Boolean).join("\n\n") || undefined,
    parameters: tool.type === "custom" ? CUSTOM_PARAMETERS : (parameters ?? undefined),
    strict: strict ?? undefined,
  };
}
