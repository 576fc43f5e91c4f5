import { Hono } from "hono";
import type { ListedModel } from "../../coordinator/index.ts";
import { modelInfo, modelPage } from "../dialects/anthropic/convert-models.ts";
import type { EdgeEnv } from "../env.ts";
import { isAnthropicClient } from "./anthropic.ts";
import { freshRouting } from "./fleet-view.ts";
import { limitsOf, routeError } from "./route-request.ts";

const MAX_ID_CHARS = 401;

export const modelRoutes = new Hono<EdgeEnv>();

modelRoutes.get("/", async (c) => {
  const { allowedModels, privacy, policy } = limitsOf(c.get("caller"));
  const { router } = await freshRouting(c.env);
  const models = router.models(allowedModels, privacy, policy);
  if (isAnthropicClient(c)) return c.json(modelPage(models, c.req.query()));
  // Codex logs an error without its own list, which it lays over the one that it ships with.
  const forCodex = c.req.query("client_version") !== undefined && { models: [] };
  return c.json({ object: "list", data: models.map(itemOf), ...forCodex });
});

modelRoutes.get("/:id{.+}", async (c) => {
  const { allowedModels, privacy, policy } = limitsOf(c.get("caller"));
  const { router } = await freshRouting(c.env);
  const found = router.find(c.req.param("id").slice(0, MAX_ID_CHARS), allowedModels, privacy, policy);
  if ("status" in found) throw routeError(found);
  return c.json(isAnthropicClient(c) ? modelInfo(found) : itemOf(found));
});

function itemOf({ id, type, contextLength, capabilities, description, aliasOf }: ListedModel): object {
  const extras = {
    display_name: id,
    type,
    context_length: contextLength,
    capabilities,
    description,
    alias_of: aliasOf,
  };
  // OpenAI's clients require `created`, which a model of the fleet does not have.
  return { id, object: "model", created: 0, owned_by: "laneway", ...extras };
}
