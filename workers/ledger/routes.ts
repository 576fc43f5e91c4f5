import { Hono } from "hono";
import { requestRoutes } from "../admin/requests.ts";
import type { EdgeEnv } from "../env.ts";

export const ledgerRoutes = new Hono<EdgeEnv>().route("/admin/v1/requests", requestRoutes);
