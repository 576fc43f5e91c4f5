import { Hono } from "hono";
import { OIDC_CALLBACK_PATH, type OidcItem, type OidcSettings, oidcItem, putOidc } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { messageOf } from "../../../schema/failure.ts";
import { oidcProviders, teams } from "../../../schema/tables.ts";
import { upstreamProblem } from "../../clouds/upstream-url.ts";
import type { EdgeBindings, EdgeEnv } from "../../env.ts";
import { withConditions } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { transact } from "../catalogue/transact.ts";
import { allExist } from "../people/standing.ts";
import { ADMINS, adminRoute } from "../route.ts";
import { discover } from "./provider.ts";
import { OIDC_ROW, readOidc, type StoredOidc, sealClientSecret, storedOidc } from "./stored.ts";

const ROUTE = { path: "/admin/v1/oidc", roles: ADMINS, reply: oidcItem };

export const oidcSettingRoutes = new Hono<EdgeEnv>();

adminRoute(oidcSettingRoutes, { ...ROUTE, method: "GET", summary: "Show the OIDC provider" }, async (c) =>
  itemOf((await readOidc(await openDatabase(c.env)))?.settings ?? null),
);

adminRoute(
  oidcSettingRoutes,
  { ...ROUTE, method: "PUT", summary: "Set the OIDC provider", body: putOidc },
  async (c, { body: { client_secret, ...settings } }) => {
    await requireIssuer(c.env, settings.issuer);
    const db = await openDatabase(c.env);
    // In step with a reseal, which would otherwise put the earlier secret back.
    await withConditions(db, [allExist(teams, settings.default_team_ids, "default_team_ids")], (checks) =>
      transact(c.env, async () => {
        const secrets = client_secret
          ? await sealClientSecret(client_secret, c.env)
          : kept(await readOidc(db), settings);
        const replace = [
          db.delete(oidcProviders),
          db.insert(oidcProviders).values({ id: OIDC_ROW, settings, secrets }),
        ];
        return { writes: [...checks, ...replace], result: null };
      }),
    );
    storedOidc.forget();
    return itemOf(settings);
  },
);

adminRoute(oidcSettingRoutes, { ...ROUTE, method: "DELETE", summary: "Remove the OIDC provider" }, async (c) => {
  await (await openDatabase(c.env)).delete(oidcProviders);
  storedOidc.forget();
  return itemOf(null);
});

async function requireIssuer(bindings: EdgeBindings, issuer: string): Promise<void> {
  const invalid = (why: string): ApiError =>
    new ApiError(400, "invalid_value", `Invalid "issuer": ${why}.`, { param: "issuer" });
  const problem = upstreamProblem(issuer, bindings);
  if (problem) throw invalid(`the URL ${problem}`);
  await discover(bindings, issuer).catch((error: unknown) => {
    throw invalid(`its /.well-known/openid-configuration could not be used (${messageOf(error).slice(0, 300)})`);
  });
}

/** A stored secret goes only to the issuer that it was given for, or a change of issuer would be a way to read it. */
function kept(stored: StoredOidc | null, { issuer, client_id }: OidcSettings): string {
  if (stored?.settings.issuer === issuer && stored.settings.client_id === client_id) return stored.secrets;
  const message = 'The field "client_secret" is required for a new issuer or client.';
  throw new ApiError(400, "missing_required_parameter", message, { param: "client_secret" });
}

function itemOf(settings: OidcSettings | null): OidcItem {
  return { settings, callback_path: OIDC_CALLBACK_PATH };
}
