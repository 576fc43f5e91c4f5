import { Hono } from "hono";
import type { EdgeEnv } from "../env.ts";

export const pageRoutes = new Hono<EdgeEnv>();
