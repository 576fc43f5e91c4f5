import { Hono } from "hono";
import type { EdgeEnv } from "../env.ts";
import { auditRoutes } from "./audit/routes.ts";
import { configRoutes } from "./config/routes.ts";
import { explainRoutes } from "./explain.ts";
import { keyRoutes } from "./keys/routes.ts";
import { oidcSettingRoutes } from "./oidc/settings.ts";
import { oidcSignInRoutes } from "./oidc/sign-in.ts";
import { invitationRoutes } from "./people/invitations.ts";
import { meRoutes } from "./people/me.ts";
import { signInRoutes } from "./people/sign-in.ts";
import { teamRoutes } from "./people/teams.ts";
import { userRoutes } from "./people/users.ts";
import { policyRoutes } from "./policies.ts";
import { secretRoutes } from "./secrets.ts";
import { settingRoutes } from "./settings.ts";

/** The admin API, but for the fleet's routes and the ledger's. */
export const adminRoutes = new Hono<EdgeEnv>();

for (const routes of [
  signInRoutes,
  oidcSignInRoutes,
  meRoutes,
  keyRoutes,
  teamRoutes,
  userRoutes,
  invitationRoutes,
  oidcSettingRoutes,
  auditRoutes,
  policyRoutes,
  settingRoutes,
  configRoutes,
  secretRoutes,
  explainRoutes,
]) {
  adminRoutes.route("/", routes);
}
