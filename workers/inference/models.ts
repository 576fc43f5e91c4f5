import { Hono } from "hono";
import type { ModelType } from "../../schema/names.ts";
import { type Caller, mayUse } from "../auth/callers.ts";
import type { EdgeEnv } from "../env.ts";
import { timeOfId } from "../storage/ids.ts";
import { type FleetView, freshFleetView } from "./fleet-view.ts";
import { unknownModel } from "../../coordinator/router/unknown-model.ts";

const MAX_ID_CHARS = 200;

interface ModelItem {
  id: string;
  object: "model";
  created: number;
  owned_by: "laneway";
  type: ModelType;
  context_length: number | null;
}

export const modelRoutes = new Hono<EdgeEnv>();

modelRoutes.get("/", async (c) =>
  c.json({ object: "list", data: listModels(await freshFleetView(c.env), c.get("caller")) }),
);

modelRoutes.get("/:id{.+}", async (c) => {
  const id = c.req.param("id");
  const models = listModels(await freshFleetView(c.env), c.get("caller"));
  const model = models.find((each) => each.id === id);
  if (model) return c.json(model);
  throw unknownModel(
    id.slice(0, MAX_ID_CHARS),
    models.map((each) => each.id),
  );
});

/** The models that the caller may use and that a connected host offers, loaded or not. */
export function listModels(view: FleetView, caller: Caller): ModelItem[] {
  const models: ModelItem[] = [];
  for (const [id, candidates] of view) {
    const online = candidates.filter(({ provider }) => provider.status === "online");
    if (!online[0] || !mayUse(caller, id)) continue;
    const lengths = online.flatMap(({ deployment }) => deployment.context_length ?? []);
    models.push({
      id,
      object: "model",
      created: Math.floor(timeOfId(online[0].provider.id) / 1000),
      owned_by: "laneway",
      type: online[0].deployment.type,
      // A request may go to any of them.
      context_length: lengths.length > 0 ? Math.min(...lengths) : null,
    });
  }
  return models.sort((a, b) => (a.id < b.id ? -1 : 1));
}
