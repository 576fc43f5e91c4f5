import { Hono } from "hono";
import type { EdgeEnv } from "../env.ts";
import { budgetRoutes } from "./budget-routes.ts";
import { requestRoutes } from "./request-routes.ts";
import { retentionRoutes } from "./retention-routes.ts";
import { usageRoutes } from "./usage-routes.ts";

export const ledgerRoutes = new Hono<EdgeEnv>()
  .route("/", requestRoutes)
  .route("/", usageRoutes)
  .route("/", budgetRoutes)
  .route("/", retentionRoutes);
