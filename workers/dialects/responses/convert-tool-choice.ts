import type { JsonObject } from "../../../schema/json.ts";
import type { OfferedTool, OfferedTools } from "./convert-tools.ts";
import { invalid, quoted, unsupported } from "./refusals.ts";
import type { ToolChoice } from "./request-schema.ts";
import { engineName } from "./tool-names.ts";

type Allowed = Extract<ToolChoice, { type: "allowed_tools" }>["tools"];

/** Chat's `tools` and `tool_choice`, or neither: vLLM refuses an empty list, and a choice without one. */
export function convertToolChoice(choice: ToolChoice | null | undefined, offered: OfferedTools): JsonObject {
  const all = [...offered.values()];
  switch (choice?.type) {
    case "other":
      throw unsupported(
        "tool_choice",
        `"tool_choice" cannot be ${quoted(choice.actual)}. Use auto, none, required, or a function or custom tool.`,
      );
    case "function":
    case "custom":
      return chatFields(all, { type: "function", function: { name: find(choice, offered).definition.name } });
    case "allowed_tools":
      // Engines do not know this form, but offering only those tools comes to the same.
      return chatFields(onlyAllowed(choice.tools, offered), choice.mode);
    default:
      return chatFields(all, choice?.type);
  }
}

function chatFields(tools: OfferedTool[], choice: string | JsonObject | undefined): JsonObject {
  if (tools.length > 0) {
    return { tools: tools.map(({ definition }) => ({ type: "function", function: definition })), tool_choice: choice };
  }
  if (choice === "required")
    throw invalid("tool_choice", "A tool call is required, but no function or custom tool is offered.");
  return {};
}

function onlyAllowed(allowed: Allowed, offered: OfferedTools): OfferedTool[] {
  const namespaces = new Set<string | undefined>();
  const tools = new Set<OfferedTool>();
  for (const each of allowed) {
    if (each.type === "namespace") namespaces.add(each.name);
    else if (each.type !== "other") tools.add(find(each, offered));
  }
  return [...offered.values()].filter((tool) => tools.has(tool) || namespaces.has(tool.namespace));
}

/** A member of a namespace may be named alone, if no other has its name. */
function find({ name, namespace }: { name: string; namespace?: string | null }, offered: OfferedTools): OfferedTool {
  const exact = offered.get(engineName(name, namespace));
  if (exact) return exact;
  const [only, another] = namespace ? [] : [...offered.values()].filter((tool) => tool.name === name);
  if (only && !another) return only;
  throw invalid("tool_choice", `"tool_choice" names ${quoted(name)}, which is not exactly one of "tools".`);
}
