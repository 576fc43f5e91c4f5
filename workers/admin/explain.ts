import { Hono } from "hono";
import { z } from "zod";
import type { Actor } from "../../schema/access.ts";
import { decision } from "../../schema/decision.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import { choosePolicy } from "../auth/choose-policy.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { parseBody, readBody } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { freshRouting } from "../inference/fleet-view.ts";
import { limitsOf, readRouteRequest } from "../inference/route-request.ts";
import { withSimilarities } from "../inference/similarity.ts";
import { openDatabase } from "../storage/database.ts";
import { findKey } from "./keys/stored.ts";
import { USUAL_TERMS } from "./keys/terms.ts";
import { ADMINS, adminRoute } from "./route.ts";

/** With the fields of a chat or text completion. */
const question = z.looseObject({ key_id: z.string().optional() });

const explanation = decision.extend({
  model: z.string().nullable(),
  provider: z.string().nullable(),
  error: z.object({ status: z.int(), code: z.string(), message: z.string() }).nullable(),
});

export const explainRoutes = new Hono<EdgeEnv>();

adminRoute(
  explainRoutes,
  {
    method: "POST",
    path: "/admin/v1/explain",
    summary: "Say where a request would go, and why",
    roles: ADMINS,
    ownBody: question,
    reply: explanation,
    readOnly: true,
  },
  (c, { actor }) => explain(c, actor),
);

async function explain(c: EdgeContext, actor: Actor): Promise<z.infer<typeof explanation>> {
  const fields = parseBody(await readBody(c.req.raw, MAX_REQUEST_BYTES));
  const { key_id } = validate(question, fields);
  const key = key_id === undefined ? USUAL_TERMS : await findKey(await openDatabase(c.env), actor, key_id, "key_id");
  const limits = limitsOf(await choosePolicy(c, key));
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
  return { model: choice?.model ?? null, provider: choice?.provider.name ?? null, error: refusal, ...decision };
}
