import { Hono } from "hono";
import type { EdgeEnv } from "../../env.ts";
import { metricsRoutes } from "../../metrics/routes.ts";
import { eventRoutes } from "../events.ts";
import { joinTokenRoutes } from "../join-tokens.ts";
import { catalogueModelRoutes } from "../models.ts";
import { providerRoutes } from "../providers.ts";
import { approvalRoutes } from "./approval.ts";
import { intentRoutes } from "./intents.ts";
import { liveRoutes } from "./live.ts";
import { questionRoutes } from "./questions.ts";

export const fleetRoutes = new Hono<EdgeEnv>()
  .route("/", joinTokenRoutes)
  .route("/", approvalRoutes)
  .route("/", intentRoutes)
  .route("/", questionRoutes)
  .route("/", eventRoutes)
  // After the routes beneath a provider, since a provider's name may hold a slash.
  .route("/", providerRoutes)
  .route("/", catalogueModelRoutes)
  .route("/", liveRoutes)
  .route("/", metricsRoutes);
