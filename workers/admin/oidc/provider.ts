import * as oauth from "oauth4webapi";
import { z } from "zod";
import { email, OIDC_CALLBACK_PATH, type OidcSettings } from "../../../schema/access.ts";
import { displayName } from "../../../schema/names.ts";
import { MIB } from "../../../schema/units.ts";
import { upstreamProblem } from "../../clouds/upstream-url.ts";
import type { EdgeBindings } from "../../env.ts";
import { readBody } from "../../http/body.ts";

const TIMEOUT_MS = 10_000;
const REDISCOVER_MS = 10 * 60_000;

/** What a browser carries, in a cookie, from the start of a sign-in to its end. */
export const flow = z.object({
  state: z.string().min(1),
  nonce: z.string().min(1),
  verifier: z.string().min(1),
  origin: z.string().max(300),
  invitation: z.string().optional(),
});
export type Flow = z.infer<typeof flow>;

/** Whom the provider vouches for. */
export interface Identity {
  issuer: string;
  subject: string;
  name: string | undefined;
  /** An address that the provider has not verified is never passed on. */
  verifiedEmail: string | undefined;
}

let discovered: { issuer: string; server: oauth.AuthorizationServer; at: number } | null = null;

export async function discover(bindings: EdgeBindings, issuer: string): Promise<oauth.AuthorizationServer> {
  const url = new URL(issuer);
  const server = await oauth.processDiscoveryResponse(url, await oauth.discoveryRequest(url, fetching(bindings)));
  for (const name of ["authorization_endpoint", "token_endpoint"] as const) {
    const problem = upstreamProblem(server[name] ?? "", bindings);
    if (problem) throw new Error(`its ${name} ${problem}`);
  }
  discovered = { issuer, server, at: Date.now() };
  return server;
}

export function newFlow(origin: string, invitation: string | undefined): Flow {
  const verifier = oauth.generateRandomCodeVerifier();
  return { state: oauth.generateRandomState(), nonce: oauth.generateRandomNonce(), verifier, origin, invitation };
}

export async function authorizationUrl(bindings: EdgeBindings, settings: OidcSettings, started: Flow): Promise<string> {
  const url = new URL((await serverOf(bindings, settings)).authorization_endpoint ?? "");
  const parameters = {
    client_id: settings.client_id,
    redirect_uri: started.origin + OIDC_CALLBACK_PATH,
    response_type: "code",
    scope: "openid email profile",
    state: started.state,
    nonce: started.nonce,
    code_challenge: await oauth.calculatePKCECodeChallenge(started.verifier),
    code_challenge_method: "S256",
  };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return url.href;
}

/** Trades the code in `callback` for an ID token, and checks that against the flow. */
export async function redeem(
  bindings: EdgeBindings,
  settings: OidcSettings & { secret: string },
  { state, nonce, verifier, origin }: Flow,
  callback: URL,
): Promise<Identity> {
  const server = await serverOf(bindings, settings);
  const client = { client_id: settings.client_id };
  const options = fetching(bindings);
  const code = oauth.validateAuthResponse(server, client, callback, state);
  // Providers disagree on how Basic encodes a secret, so it is the second choice.
  const methods = settings.client_auth ? [settings.client_auth] : server.token_endpoint_auth_methods_supported;
  const method = methods?.includes("client_secret_post") ? oauth.ClientSecretPost : oauth.ClientSecretBasic;
  const prove = method(settings.secret);
  const redirectUri = origin + OIDC_CALLBACK_PATH;
  const granted = await oauth.authorizationCodeGrantRequest(
    server,
    client,
    prove,
    code,
    redirectUri,
    verifier,
    options,
  );
  const checks = { expectedNonce: nonce, requireIdToken: true };
  const tokens = await oauth.processAuthorizationCodeResponse(server, client, granted, checks);
  const idToken = oauth.getValidatedIdTokenClaims(tokens);
  if (!idToken) throw new Error("the provider sent no ID token");
  // An address and the word that it is verified must come from the same place.
  let claims: Record<string, unknown> = idToken;
  if (idToken.email_verified === undefined && server.userinfo_endpoint) {
    const info = await oauth.userInfoRequest(server, client, tokens.access_token, options);
    claims = await oauth.processUserInfoResponse(server, client, idToken.sub, info);
  }
  return {
    issuer: idToken.iss,
    subject: idToken.sub,
    name: displayName.safeParse(claims.name ?? idToken.name).data,
    verifiedEmail: claims.email_verified === true ? email.safeParse(claims.email).data : undefined,
  };
}

async function serverOf(bindings: EdgeBindings, { issuer }: OidcSettings): Promise<oauth.AuthorizationServer> {
  const known = discovered?.issuer === issuer && Date.now() - discovered.at < REDISCOVER_MS ? discovered : null;
  return known?.server ?? (await discover(bindings, issuer));
}

/** The provider names its own endpoints, so each is held to the rule for clouds' URLs, which also judges plain HTTP. */
function fetching(bindings: EdgeBindings) {
  return {
    [oauth.allowInsecureRequests]: true,
    async [oauth.customFetch](url: string, init: object): Promise<Response> {
      const problem = upstreamProblem(url, bindings);
      if (problem) throw new Error(`the URL ${problem}`);
      const response = await fetch(url, { ...init, redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
      // A body that is streamed through a Response of its own has been decompressed, and states no length.
      return new Response(await readBody(new Response(response.body), MIB), response);
    },
  };
}
