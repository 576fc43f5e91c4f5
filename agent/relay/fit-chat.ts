import { ApiError } from "../../schema/api-error.ts";
import { foldSystemMessages } from "../../schema/fold-system-messages.ts";
import { isObject, type JsonObject } from "../../schema/json.ts";
import type { Traits } from "../lanes/admission.ts";

/** How vLLM, llama-server and Ollama refuse tools that their settings or their model do not allow. */
const TOOLS_REFUSED = /requires --(enable-auto-tool-choice|tool-call-parser|jinja)|does not support tools/;

/** Changes a chat's fields to what the engine will follow. Nothing inside them is changed in place. */
export function fitChat(fields: JsonObject, traits: Traits, model: string): void {
  const { messages, tools } = fields;
  if (Array.isArray(tools) && tools.length > 0) {
    if (traits.dropsTools && fields.tool_choice !== "none") {
      throw toolsNotSupported(model, "its chat template has no place for them");
    }
    if (traits.ignoresNamedTool) requireNamedTool(fields, tools);
  }
  if (!Array.isArray(messages)) return;
  let fitted: unknown[] = messages;
  if (fitted.some(hasReasoning)) fitted = fitted.map((each) => (hasReasoning(each) ? renamed(each, traits) : each));
  if (!traits.hasDeveloperRole && fitted.some(isFromDeveloper)) fitted = foldSystemMessages(fitted.filter(isObject));
  fields.messages = fitted;
}

export function namedTool({ tool_choice: choice }: JsonObject): string | undefined {
  return nameOf(choice);
}

/** Gives an engine's own refusal of tools the form of ours, and leaves any other error as it is. */
export function asToolRefusal(error: ApiError, model: string): ApiError {
  const refused = error.code === "engine_error" && TOOLS_REFUSED.test(error.message);
  return refused ? toolsNotSupported(model, `its engine says: ${error.message.replace(/\.$/, "")}`) : error;
}

/** After a 404 the edge tries the other deployments, which may have a template or a parser that this one lacks. */
function toolsNotSupported(model: string, cause: string): ApiError {
  const message = `${model} cannot call tools on this host: ${cause}. Leave tools out, or use another model.`;
  return new ApiError(404, "tools_not_supported", message, { param: "tools" });
}

function nameOf(tool: unknown): string | undefined {
  const name = isObject(tool) && isObject(tool.function) ? tool.function.name : undefined;
  return typeof name === "string" ? name : undefined;
}

function requireNamedTool(fields: JsonObject, tools: unknown[]): void {
  const name = namedTool(fields);
  if (name === undefined) return;
  const tool = tools.find((each) => nameOf(each) === name);
  if (!tool) {
    const message = "tool_choice names a function that is not among the tools.";
    throw new ApiError(400, "invalid_request", message, { param: "tool_choice" });
  }
  Object.assign(fields, { tools: [tool], tool_choice: "required" });
}

function hasReasoning(message: unknown): message is JsonObject {
  return isObject(message) && (typeof message.reasoning === "string" || typeof message.reasoning_content === "string");
}

/** vLLM changed the name between versions, and servers ignore the name that they do not know. */
function renamed({ reasoning, reasoning_content, ...message }: JsonObject, traits: Traits): JsonObject {
  const text = [reasoning_content, reasoning].find((each) => typeof each === "string" && each !== "") ?? "";
  return { ...message, reasoning_content: text, ...(!traits.readsOnlyReasoningContent && { reasoning: text }) };
}

function isFromDeveloper(message: unknown): boolean {
  return isObject(message) && message.role === "developer";
}
