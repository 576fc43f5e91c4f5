import type { ListedModel } from "../../../coordinator/index.ts";
import type { Capability } from "../../../schema/catalogue.ts";
import type { JsonObject } from "../../../schema/json.ts";

// A model of the fleet is not one file, so it has no size, date or format. Clients need the fields all the same.

const FAMILY = "laneway";
const MODIFIED_AT = "1970-01-01T00:00:00Z";
/** A lane has no set time to stop. Ollama's clients show a date this far off as "forever". */
const EXPIRES_AT = "2200-01-01T00:00:00Z";
const DETAILS = {
  parent_model: "",
  format: "",
  family: FAMILY,
  families: [FAMILY],
  parameter_size: "",
  quantization_level: "",
};
const CAPABILITIES: Partial<Record<Capability, string>> = { tools: "tools", vision: "vision", reasoning: "thinking" };

export function hasOllamaRoute({ type }: ListedModel): boolean {
  return type === "chat" || type === "embedding";
}

/** What a name may stand for, likeliest first: to Ollama's clients, `m` and `m:latest` are the same. */
export function spellingsOf(name: string): [string, string] {
  const bare = name.replace(/(?<=.):latest$/, "");
  return [name, bare === name ? `${name}:latest` : bare];
}

export function tagItem({ id }: ListedModel, digest: string): JsonObject {
  return { name: id, model: id, modified_at: MODIFIED_AT, size: 0, digest, details: DETAILS };
}

export function runningItem(model: ListedModel, digest: string): JsonObject {
  return { ...tagItem(model, digest), expires_at: EXPIRES_AT, size_vram: 0, context_length: model.contextLength ?? 0 };
}

export function showReply(model: ListedModel): JsonObject {
  const context = model.contextLength === null ? {} : { [`${FAMILY}.context_length`]: model.contextLength };
  return {
    ...{ license: "", modelfile: "", parameters: "", template: "", system: "", messages: [] },
    modified_at: MODIFIED_AT,
    details: DETAILS,
    model_info: { "general.architecture": FAMILY, "general.basename": model.id, ...context },
    capabilities: capabilitiesOf(model),
  };
}

function capabilitiesOf({ type, capabilities }: ListedModel): string[] {
  if (type !== "chat") return type === "embedding" ? ["embedding"] : [];
  // Coding agents hide a model that lacks tools. If nobody has said, it is better offered, and refused with a reason.
  const known: readonly Capability[] = capabilities ?? ["tools"];
  return ["completion", ...known.flatMap((each) => CAPABILITIES[each] ?? [])];
}
