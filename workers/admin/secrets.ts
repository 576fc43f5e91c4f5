import { eq } from "drizzle-orm";
import { Hono } from "hono";
import { z } from "zod";
import { seal } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { oidcProviders, providers } from "../../schema/tables.ts";
import type { EdgeBindings, EdgeEnv } from "../env.ts";
import type { Write } from "../storage/commit.ts";
import { secretsOf } from "./catalogue/cloud-secrets.ts";
import { cloudsOf } from "./catalogue/snapshot.ts";
import { transact } from "./catalogue/transact.ts";
import { clientSecretOf, readOidc, sealClientSecret } from "./oidc/stored.ts";
import { ADMINS, adminRoute } from "./route.ts";

export const secretRoutes = new Hono<EdgeEnv>();

adminRoute(
  secretRoutes,
  {
    method: "POST",
    path: "/admin/v1/secrets/reseal",
    summary: "Seal the stored secrets under the current key",
    roles: ADMINS,
    reply: z.object({ resealed: z.int(), rotated: z.boolean() }),
  },
  async (c) => {
    const { LANEWAY_SECRET_KEY: current, LANEWAY_OLD_SECRET_KEY: old } = c.env;
    // An edge that has not yet started with both keys has just sealed everything under the one that is to go.
    return { resealed: await reseal(c.env), rotated: Boolean(old) && old !== current };
  },
);

/** The secrets themselves stay the same, so neither routing nor a coordinator needs to hear of this. */
function reseal(bindings: EdgeBindings): Promise<number> {
  return transact(bindings, async ({ catalogue }, db) => {
    const writes: Write[] = [];
    const unreadable: string[] = [];
    for (const cloud of cloudsOf(catalogue)) {
      const secrets = await secretsOf(cloud, bindings);
      const sealed = secrets && (await seal(secrets, cloud.id, bindings));
      if (sealed === null) unreadable.push(cloud.name);
      else writes.push(db.update(providers).set({ secrets: sealed }).where(eq(providers.id, cloud.id)));
    }
    const oidc = await readOidc(db);
    const clientSecret = oidc && (await clientSecretOf(oidc, bindings));
    if (clientSecret)
      writes.push(db.update(oidcProviders).set({ secrets: await sealClientSecret(clientSecret, bindings) }));
    else if (oidc) unreadable.push("the OIDC provider");
    if (unreadable.length === 0) return { writes, result: writes.length };
    const message =
      `Nothing was changed: the secrets of ${unreadable.join(", ")} were sealed under another key. ` +
      "Set LANEWAY_OLD_SECRET_KEY to that key, or give each its secrets again.";
    throw new ApiError(409, "secrets_unreadable", message);
  });
}
