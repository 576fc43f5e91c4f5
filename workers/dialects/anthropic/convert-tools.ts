import { ApiError } from "../../../schema/api-error.ts";
import type { JsonObject } from "../../../schema/json.ts";
import { withoutAbsent } from "../chat-fields.ts";
import type { IgnoredFields } from "../ignored-fields.ts";
import type { PromptRequest } from "./request-schema.ts";

type Tools = NonNullable<PromptRequest["tools"]>;

const CHOICES = { auto: "auto", any: "required", none: "none" } as const;

export function convertTools(tools: Tools, choice: PromptRequest["tool_choice"], ignored: IgnoredFields): JsonObject {
  const functions = functionsOf(tools, ignored);
  // A request that has only Anthropic's own tools is made for their sake, and the model would invent their results.
  if (functions.length === 0 && tools.length > 0) {
    const message = "Anthropic's built-in tools are not served here. Send tools that have an input_schema.";
    throw new ApiError(400, "unsupported_value", message, { param: "tools" });
  }
  const fields = { tools: functions.map((each) => ({ type: "function", function: each })) };
  if (!choice) return fields;

  const { type, name, disable_parallel_tool_use: serial, ...rest } = choice;
  ignored.addAll(type === "tool" ? rest : { ...rest, name }, "tool_choice.");
  if (type === "tool" ? !functions.some((each) => each.name === name) : type === "any" && functions.length === 0) {
    const message = '"tool_choice" asks for a tool that is not among the tools with an input_schema.';
    throw new ApiError(400, "invalid_value", message, { param: "tool_choice" });
  }
  if (functions.length === 0) return {};
  return {
    ...fields,
    tool_choice: type === "tool" ? { type: "function", function: { name } } : CHOICES[type],
    parallel_tool_calls: serial ? false : undefined,
  };
}

function functionsOf(tools: Tools, ignored: IgnoredFields): JsonObject[] {
  return tools.flatMap(({ type, name, description, input_schema: parameters, strict, ...rest }, index) => {
    if (type && type !== "custom") {
      ignored.add(`tools.type=${type}`);
      return [];
    }
    if (!name || !parameters) {
      const param = `tools[${index}].${name ? "input_schema" : "name"}`;
      throw new ApiError(400, "missing_required_parameter", `The field "${param}" is required.`, { param });
    }
    ignored.addAll(rest, "tools.");
    return [withoutAbsent({ name, description, parameters, strict })];
  });
}
