import { Hono } from "hono";
import type { EdgeEnv } from "../env.ts";

export const installRoutes = new Hono<EdgeEnv>();
