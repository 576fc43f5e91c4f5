import { z } from "zod";
import type { ListedModel } from "../../../coordinator/index.ts";
import type { JsonObject } from "../../../schema/json.ts";
import { validate } from "../../http/validate.ts";

const paging = z.object({
  limit: z.coerce.number().int().min(1).max(1000).optional(),
  after_id: z.string().optional(),
  before_id: z.string().optional(),
});

export function modelInfo({ id, contextLength }: ListedModel): JsonObject {
  return {
    type: "model",
    id,
    display_name: id,
    // Anthropic's own value for a date that is not known.
    created_at: "1970-01-01T00:00:00Z",
    lifecycle: "active",
    max_input_tokens: contextLength,
    ...{ max_tokens: null, capabilities: null, line: null, deprecated_at: null, retires_at: null },
  };
}

/** The models that `/v1/messages` can use, of `models`, which is sorted by id. With no `limit`, it is all of them. */
export function modelPage(models: readonly ListedModel[], query: JsonObject): JsonObject {
  const { limit = Infinity, after_id: after, before_id: before } = validate(paging, query);
  const within = models.filter(({ id, type }) => type === "chat" && (!after || id > after) && (!before || id < before));
  const page = before ? within.slice(-limit) : within.slice(0, limit);
  return {
    data: page.map(modelInfo),
    has_more: page.length < within.length,
    first_id: page[0]?.id ?? null,
    last_id: page.at(-1)?.id ?? null,
  };
}
