import { eq } from "drizzle-orm";
import { Hono } from "hono";
import { z } from "zod";
import { seal } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { providers } from "../../schema/tables.ts";
import type { EdgeEnv } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { secretsOf } from "./catalogue/cloud-secrets.ts";
import { cloudsOf } from "./catalogue/snapshot.ts";
import { transact, type Write } from "./catalogue/transact.ts";

export const secretRoutes = new Hono<EdgeEnv>();

// The secrets themselves stay the same, so neither routing nor a coordinator needs to hear of this.
secretRoutes.post("/reseal", async (c) => {
  await readSettings(c.req.raw, z.strictObject({}));
  const resealed = await transact(c.env, async ({ catalogue }, db) => {
    const writes: Write[] = [];
    const unreadable: string[] = [];
    for (const cloud of cloudsOf(catalogue)) {
      const secrets = await secretsOf(cloud, c.env);
      const sealed = secrets && (await seal(secrets, cloud.id, c.env));
      if (sealed === null) unreadable.push(cloud.name);
      else writes.push(db.update(providers).set({ secrets: sealed }).where(eq(providers.id, cloud.id)));
    }
    if (unreadable.length === 0) return { writes, result: writes.length };
    const message =
      `Nothing was changed: the secrets of ${unreadable.join(", ")} were sealed under another key. ` +
      "Set LANEWAY_OLD_SECRET_KEY to that key, or give each its api_keys and headers again.";
    throw new ApiError(409, "secrets_unreadable", message);
  });
  const { LANEWAY_SECRET_KEY: current, LANEWAY_OLD_SECRET_KEY: old } = c.env;
  // An edge that has not yet started with both keys has just sealed everything under the one that is to go.
  return c.json({ resealed, rotated: Boolean(old) && old !== current });
});
