import { Hono } from "hono";
import { z } from "zod";
import type { ListedModel, RouteError } from "../../coordinator/index.ts";
import { displayName } from "../../schema/names.ts";
import { hasOllamaRoute, runningItem, showReply, spellingsOf, tagItem } from "../dialects/ollama/convert-models.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { toHex } from "../storage/ids.ts";
import { cachedRouting, freshRouting, type Routing } from "./fleet-view.ts";
import { limitsOf, routeError } from "./route-request.ts";

/** The release of Ollama whose API is followed. Clients choose features by it, and it says nothing of Laneway's. */
const OLLAMA_VERSION = "0.13.0";

/** Older clients send `name`. */
const showRequest = z.object({ model: z.string().nullish(), name: z.string().nullish() });
const named = z.object({ model: displayName });

export const ollamaModelRoutes = new Hono<EdgeEnv>();

ollamaModelRoutes.get("/version", (c) => c.json({ version: OLLAMA_VERSION }));

ollamaModelRoutes.get("/tags", async (c) => {
  const models = listed(c, await freshRouting(c.env));
  return c.json({ models: await Promise.all(models.map(async (model) => tagItem(model, await digestOf(model)))) });
});

ollamaModelRoutes.get("/ps", async (c) => {
  const routing = await freshRouting(c.env);
  const loaded = loadedNames(routing);
  const models = listed(c, routing).filter(({ id, aliasOf }) => loaded.has(aliasOf ?? id));
  return c.json({ models: await Promise.all(models.map(async (model) => runningItem(model, await digestOf(model)))) });
});

ollamaModelRoutes.post("/show", async (c) => {
  const { model, name } = await readSettings(c.req.raw, showRequest);
  return c.json(showReply(await requireModel(c, validate(named, { model: model || name }).model)));
});

/** The fleet's name for the model that a client means. If there is none, the router will say why. */
export async function fleetName(c: EdgeContext, name: string): Promise<string> {
  let found = find(c, await cachedRouting(c), name);
  if ("status" in found) found = find(c, await freshRouting(c.env), name);
  return "status" in found ? name : found.id;
}

export async function requireModel(c: EdgeContext, name: string): Promise<ListedModel> {
  const found = find(c, await freshRouting(c.env), name);
  if ("status" in found) throw routeError(found);
  return found;
}

function find(c: EdgeContext, { router }: Routing, name: string): ListedModel | RouteError {
  const { allowedModels, privacy, policy } = limitsOf(c.get("caller"));
  const [exact, other] = spellingsOf(name);
  const found = router.find(exact, allowedModels, privacy, policy);
  if (!("status" in found)) return found;
  const second = router.find(other, allowedModels, privacy, policy);
  return "status" in second ? found : second;
}

function listed(c: EdgeContext, { router }: Routing): ListedModel[] {
  const { allowedModels, privacy, policy } = limitsOf(c.get("caller"));
  return router.models(allowedModels, privacy, policy).filter(hasOllamaRoute);
}

function loadedNames({ catalogue, view }: Routing): Set<string> {
  const approved = new Set(catalogue.providers.map(({ id }) => id));
  const deployments = view.hosts
    .filter(({ id, online }) => online && approved.has(id))
    .flatMap((host) => host.deployments);
  return new Set(deployments.filter(({ tier }) => tier === "warm").map(({ model }) => model));
}

/** Clients tell models apart by it, and cut it to 12 characters unchecked. */
async function digestOf({ id }: ListedModel): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(id))));
}
