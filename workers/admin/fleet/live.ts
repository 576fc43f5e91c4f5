import { Hono } from "hono";
import { liveOf, liveRequest } from "../../../coordinator/index.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { LIVE_PATH } from "../../../schema/live.ts";
import { proofOf } from "../../auth/identify.ts";
import type { EdgeEnv } from "../../env.ts";
import { openDatabase } from "../../storage/database.ts";
import { adminRoute, EVERYONE } from "../route.ts";

export const liveRoutes = new Hono<EdgeEnv>();

adminRoute(
  liveRoutes,
  {
    method: "GET",
    path: LIVE_PATH,
    summary: "Follow the fleet over a WebSocket",
    roles: EVERYONE,
    reply: "websocket",
    status: 101,
  },
  async (c, { actor }) => {
    if (c.req.header("upgrade")?.toLowerCase() !== "websocket") {
      throw new ApiError(
        400,
        "websocket_required",
        "This route takes a WebSocket. A proxy on the way may not pass one.",
      );
    }
    // The object reads tables, which must be up to date.
    await openDatabase(c.env);
    return await liveOf(c.env).fetch(liveRequest({ actor, proof: await proofOf(c, actor) }));
  },
);
