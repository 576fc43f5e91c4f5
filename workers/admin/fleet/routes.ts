import { Hono } from "hono";
import type { EdgeEnv } from "../../env.ts";
import { eventRoutes } from "../events.ts";
import { joinTokenRoutes } from "../join-tokens.ts";
import { providerRoutes } from "../providers.ts";

export const fleetRoutes = new Hono<EdgeEnv>()
  .route("/admin/v1/join-tokens", joinTokenRoutes)
  .route("/admin/v1/providers", providerRoutes)
  .route("/admin/v1/events", eventRoutes);
