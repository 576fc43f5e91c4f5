import { eq } from "drizzle-orm";
import { Hono } from "hono";
import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { apiKeys } from "../../schema/tables.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import type { Caller } from "../auth/callers.ts";
import { choosePolicy } from "../auth/choose-policy.ts";
import type { EdgeBindings, EdgeEnv } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { freshRouting } from "../inference/fleet-view.ts";
import { limitsOf, readRouteRequest } from "../inference/route-request.ts";
import { withSimilarities } from "../inference/similarity.ts";
import { openDatabase } from "../storage/database.ts";

const asKey = z.object({ key_id: z.string().optional() });

const ANY_KEY: Pick<Caller, "models" | "privacy" | "policy"> = { models: null, privacy: "any", policy: null };

export const explainRoutes = new Hono<EdgeEnv>();

explainRoutes.post("/", async (c) => {
  const fields = parseBody(await readBody(c.req.raw, MAX_REQUEST_BYTES));
  const { key_id } = validate(asKey, fields);
  const limits = limitsOf(
    key_id === undefined ? await choosePolicy(c, ANY_KEY) : await choosePolicy(c, await findKey(c.env, key_id)),
  );
  // A question about a named model needs no prompt.
  const request =
    "messages" in fields
      ? readRouteRequest("/chat/completions", fields, limits)
      : readRouteRequest("/completions", { prompt: "", ...fields }, limits);
  const routing = await freshRouting(c.env);
  const { choices, error, decision } = routing.router.route(await withSimilarities(c, routing, request), Date.now());
  // A request is offered to such a host only to hear the refusal in its coordinator's words.
  const lastResort = decision.candidates[0]?.rejected && {
    status: 503,
    code: "model_unavailable",
    message: "No provider can take it now. The providers' status, or the request itself, gives the cause.",
  };
  const refusal = error ? { status: error.status, code: error.code, message: error.message } : lastResort || null;
  const choice = refusal ? undefined : choices[0];
  return c.json({ model: choice?.model ?? null, provider: choice?.provider.name ?? null, error: refusal, ...decision });
});

async function findKey(bindings: EdgeBindings, id: string): Promise<typeof apiKeys.$inferSelect> {
  const row = await (await openDatabase(bindings)).select().from(apiKeys).where(eq(apiKeys.id, id)).get();
  if (row) return row;
  throw new ApiError(404, "key_not_found", "No key has that id. GET /admin/v1/keys lists them.", { param: "key_id" });
}
