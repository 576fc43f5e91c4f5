import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import Provider from "oidc-provider";
import { keepCookies } from "../harness/people.ts";

export const CLIENT = { client_id: "laneway", client_secret: "an-oidc-client-secret+/=" };

export interface Account {
  sub: string;
  email?: string;
  email_verified?: unknown;
  name?: string;
}

export interface IdentityProvider {
  issuer: string;
  /** Follows an authorization URL as `account`, or as one who declines, and gives the URL that the browser returns to. */
  visit(url: string, account: Account | null): Promise<URL>;
  stop(): Promise<void>;
}

/** The real `oidc-provider` on loopback. Only its sign-in page is ours, and that asks nothing. */
export async function startIdentityProvider(
  redirectUri: string,
  { claimsInIdToken = false } = {},
): Promise<IdentityProvider> {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const issuer = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  let visitor: Account | null = null;
  const provider = new Provider(issuer, {
    clients: [{ ...CLIENT, redirect_uris: [redirectUri] }],
    clientAuthMethods: claimsInIdToken ? ["client_secret_basic"] : ["client_secret_basic", "client_secret_post"],
    jwks: { keys: [generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })] },
    cookies: { keys: ["a key for the provider's cookies"] },
    claims: { email: ["email", "email_verified"], profile: ["name"] },
    conformIdTokenClaims: !claimsInIdToken,
    pkce: { required: () => true },
    features: { devInteractions: { enabled: false } },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_: unknown, accountId: string) => ({ accountId, claims: () => visitor }),
  });
  const serve = provider.callback();
  server.on("request", async (request, response) => {
    if (!request.url?.startsWith("/interaction/")) return serve(request, response);
    if (!visitor) return provider.interactionFinished(request, response, { error: "access_denied" });
    const grant = new provider.Grant({ accountId: visitor.sub, clientId: CLIENT.client_id });
    grant.addOIDCScope("openid email profile");
    const result = { login: { accountId: visitor.sub }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  });
  return {
    issuer,
    async visit(url, account) {
      visitor = account;
      const cookies = new Map<string, string>();
      let at = new URL(url);
      while (at.origin === issuer) {
        const cookie = [...cookies].map((pair) => pair.join("=")).join("; ");
        const response = await fetch(at, { redirect: "manual", headers: { cookie } });
        const location = response.headers.get("location");
        if (location === null) throw new Error(`The provider stopped at ${at}: ${await response.text()}`);
        keepCookies(cookies, response);
        at = new URL(location, at);
      }
      return at;
    },
    async stop() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
