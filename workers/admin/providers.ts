import { and, asc, gt } from "drizzle-orm";
import { Hono } from "hono";
import { z } from "zod";
import { coordinatorOf, providerOfRow } from "../../coordinator/index.ts";
import type { Actor } from "../../schema/access.ts";
import {
  cloudTest,
  createCloud,
  laneRequest,
  type ProviderItem,
  pageQuery,
  providerItem,
  removedProvider,
} from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { patchHost } from "../../schema/hosts.ts";
import type { JsonObject } from "../../schema/json.ts";
import { providers } from "../../schema/tables.ts";
import { testCloud } from "../clouds/test-cloud.ts";
import type { EdgeContext, EdgeEnv } from "../env.ts";
import { validate } from "../http/validate.ts";
import { openDatabase } from "../storage/database.ts";
import { editHost } from "./fleet/host-edits.ts";
import { checkOwner, ownedBy, PROVIDER_PATH, providerInPath } from "./fleet/own-hosts.ts";
import { editProvider, removeProvider, saveProvider } from "./fleet/save-provider.ts";
import { pageOf, pageSchema } from "./paging.ts";
import { newCloud, patchCloud } from "./provider-edits.ts";
import { providerItemOf, providerItems } from "./provider-items.ts";
import { ADMINS, adminRoute, HOST_OWNERS, unchecked } from "./route.ts";

const LIST_PATH = "/admin/v1/providers";

export const providerRoutes = new Hono<EdgeEnv>();

adminRoute(
  providerRoutes,
  {
    method: "GET",
    path: LIST_PATH,
    summary: "List providers",
    roles: HOST_OWNERS,
    query: pageQuery,
    reply: pageSchema(providerItem),
  },
  async (c, { actor, query: { limit, cursor } }) => {
    const db = await openDatabase(c.env);
    const rows = await db
      .select()
      .from(providers)
      .where(and(cursor ? gt(providers.id, cursor) : undefined, ownedBy(actor, providers.ownerId)))
      .orderBy(asc(providers.id))
      .limit(limit + 1);
    const page = pageOf(rows.map(providerOfRow), limit);
    return { ...page, data: await providerItems(c.env, page.data) };
  },
);

adminRoute(
  providerRoutes,
  {
    method: "POST",
    path: LIST_PATH,
    summary: "Add a cloud",
    roles: ADMINS,
    body: unchecked(createCloud),
    reply: providerItem,
    status: 201,
  },
  (c, { body }) => saveProvider(c.env, (draft) => newCloud(body, draft, c.env)),
);

adminRoute(
  providerRoutes,
  { method: "GET", path: PROVIDER_PATH, summary: "Show a provider", roles: HOST_OWNERS, reply: providerItem },
  async (c, { actor }) => providerItemOf(c.env, await providerInPath(c, actor)),
);

adminRoute(
  providerRoutes,
  {
    method: "PATCH",
    path: PROVIDER_PATH,
    summary: "Change a provider",
    roles: HOST_OWNERS,
    body: unchecked(z.union([patchHost, createCloud.partial()])),
    reply: providerItem,
  },
  (c, { actor, body }) => patch(c, actor, body),
);

adminRoute(
  providerRoutes,
  { method: "DELETE", path: PROVIDER_PATH, summary: "Remove a provider", roles: HOST_OWNERS, reply: removedProvider },
  async (c, { actor }) => removeProvider(c.env, await providerInPath(c, actor)),
);

for (const [action, summary] of Object.entries({ drain: "Drain a provider", resume: "Resume a provider" })) {
  adminRoute(
    providerRoutes,
    { method: "POST", path: `${PROVIDER_PATH}/${action}`, summary, roles: HOST_OWNERS, reply: providerItem },
    (c, { actor }) => patch(c, actor, { draining: action === "drain" }),
  );
}

adminRoute(
  providerRoutes,
  { method: "POST", path: `${PROVIDER_PATH}/test`, summary: "Test a cloud's keys", roles: ADMINS, reply: cloudTest },
  async (c, { actor }) => {
    const { id, name, kind } = await providerInPath(c, actor);
    if (kind === "cloud") return await testCloud(c.env, id);
    const message = `${name} is a host, with no keys to test. Its status says if it is online.`;
    throw new ApiError(409, "action_declined", message);
  },
);

adminRoute(
  providerRoutes,
  {
    method: "POST",
    path: `${PROVIDER_PATH}/lanes`,
    summary: "Load, wake, sleep, stop, pin or unpin a model",
    roles: HOST_OWNERS,
    body: laneRequest,
    reply: z.object({ message: z.string() }),
    status: 202,
  },
  async (c, { actor, body: { model, action } }) => {
    const { id, name, kind } = await providerInPath(c, actor);
    const declined =
      kind === "host"
        ? await coordinatorOf(c.env, id).steer(model, action)
        : `${name} is a cloud, which has no lanes. To keep requests from it, drain it.`;
    if (declined !== null) throw new ApiError(409, "action_declined", declined);
    return { message: `${name} will ${action} ${model}.` };
  },
);

function patch(c: EdgeContext, actor: Actor, fields: JsonObject): Promise<ProviderItem> {
  return editProvider(c, actor, async (provider, draft) => {
    if (provider.kind === "cloud") return await patchCloud(provider, fields, draft, c.env);
    const changes = validate(patchHost, fields);
    const host = editHost(provider, changes, actor);
    if (changes.owner_id) await checkOwner(c.env, changes.owner_id);
    return host;
  });
}
