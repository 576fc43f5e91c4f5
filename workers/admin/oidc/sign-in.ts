import { Hono } from "hono";
import { z } from "zod";
import { OIDC_CALLBACK_PATH, startOidc } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { messageOf } from "../../../schema/failure.ts";
import { parseObject } from "../../../schema/json.ts";
import { log } from "../../../schema/log.ts";
import { Allowance } from "../../auth/allowance.ts";
import { type Cookie, readCookie, writeCookie } from "../../auth/cookies.ts";
import { ownOrigin } from "../../auth/origin.ts";
import type { EdgeContext, EdgeEnv } from "../../env.ts";
import { asApiError } from "../../http/errors.ts";
import { admit } from "../people/admit.ts";
import { publicRoute } from "../route.ts";
import { admissionOf, refusal } from "./admission.ts";
import { authorizationUrl, flow, newFlow, redeem } from "./provider.ts";
import { clientSecretOf, type StoredOidc, storedOidc } from "./stored.ts";

/** Lax, or it would not come back from the provider's site. */
const FLOW_COOKIE: Cookie = { name: "laneway_oidc", sameSite: "Lax" };
const FLOW_LIFE_S = 600;

/** Anyone can make the edge call the provider, with a code of their own invention. */
const failedCalls = new Allowance({ burst: 40, perSecond: 5 });

export const oidcSignInRoutes = new Hono<EdgeEnv>();

publicRoute(
  oidcSignInRoutes,
  {
    method: "POST",
    path: "/admin/v1/oidc/start",
    summary: "Begin to sign in with OIDC",
    body: startOidc,
    reply: z.object({ url: z.string() }),
  },
  async (c, { body }) => {
    const started = newFlow(ownOrigin(c), body.invitation);
    const { settings } = await configured(c);
    const url = await askProvider(c, () => authorizationUrl(c.env, settings, started));
    writeCookie(c, FLOW_COOKIE, JSON.stringify(started), started.origin, FLOW_LIFE_S);
    return { url };
  },
);

publicRoute(
  oidcSignInRoutes,
  {
    method: "GET",
    path: OIDC_CALLBACK_PATH,
    summary: "Finish signing in with OIDC",
    query: z.looseObject({ code: z.string(), state: z.string(), error: z.string() }).partial(),
    reply: "text/plain",
    status: 302,
  },
  async (c, { query }) => {
    try {
      await finish(c, query);
      return c.redirect("/");
    } catch (error) {
      // A code and never a message, so that no link can put words on the sign-in page.
      return c.redirect(`/?sign_in_error=${asApiError(error, c.get("requestId")).code}`);
    }
  },
);

async function finish(c: EdgeContext, { state, error }: { state?: string; error?: string }): Promise<void> {
  const started = flow.safeParse(parseObject(readCookie(c, FLOW_COOKIE) ?? "")).data;
  if (!started || started.state !== state) throw refusal("expired");
  writeCookie(c, FLOW_COOKIE, "", started.origin, 0);
  if (error === "access_denied") throw refusal("denied");
  const stored = await configured(c);
  const identity = await askProvider(c, async () => {
    const secret = await clientSecretOf(stored, c.env);
    if (secret === null) throw new Error("the client secret was sealed under another LANEWAY_SECRET_KEY");
    return await redeem(c.env, { ...stored.settings, secret }, started, new URL(c.req.url));
  });
  await admit(c, started.origin, await admissionOf(c, stored.settings, identity, started.invitation));
}

async function configured(c: EdgeContext): Promise<StoredOidc> {
  const stored = await storedOidc.get(c);
  if (stored) return stored;
  throw new ApiError(409, "oidc_not_set_up", "No OIDC provider is set up. An admin can PUT /admin/v1/oidc.");
}

async function askProvider<Answer>(c: EdgeContext, ask: () => Promise<Answer>): Promise<Answer> {
  if (!failedCalls.take()) {
    throw new ApiError(429, "busy", "Too many sign-ins have failed just now. Try again.", { retryAfterMs: 1000 });
  }
  try {
    const answer = await ask();
    failedCalls.giveBack();
    return answer;
  } catch (error) {
    // OAuth's own code, such as invalid_client, is what tells an admin the cause.
    const code = error instanceof Error && "error" in error ? String(error.error) : undefined;
    log("warn", "OIDC sign-in failed", { request_id: c.get("requestId"), cause: messageOf(error), code });
    throw new ApiError(
      502,
      "provider_error",
      "The OIDC provider did not answer as it should. The edge's log has the cause.",
    );
  }
}
