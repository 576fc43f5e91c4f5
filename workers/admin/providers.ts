import { asc, desc, eq, gt, or } from "drizzle-orm";
import { Hono } from "hono";
import { coordinatorOf, fleetOf } from "../../coordinator/index.ts";
import { laneRequest, type ProviderItem, type ProviderStatus, pageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import { providers } from "../../schema/tables.ts";
import type { EdgeBindings, EdgeEnv } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { forgetFleetView } from "../inference/fleet-view.ts";
import { openDatabase } from "../storage/database.ts";
import { isoTime, pageOf } from "./paging.ts";

type ProviderRow = typeof providers.$inferSelect;

const NEVER_CONNECTED: Omit<ProviderStatus, "id" | "name"> = {
  status: "offline",
  labels: {},
  memory_limit_mib: null,
  devices: [],
  deployments: [],
  lanes: [],
};

export const providerRoutes = new Hono<EdgeEnv>();

providerRoutes.get("/", async (c) => {
  const { limit, cursor } = validate(pageQuery, c.req.query());
  const db = await openDatabase(c.env);
  const after = cursor ? gt(providers.id, cursor) : undefined;
  const page = pageOf(
    await db
      .select()
      .from(providers)
      .where(after)
      .orderBy(asc(providers.id))
      .limit(limit + 1),
    limit,
  );
  return c.json({ ...page, data: await itemsOf(c.env, page.data) });
});

providerRoutes.get("/:provider", async (c) => {
  const [item] = await itemsOf(c.env, [await findProvider(c.env, c.req.param("provider"))]);
  return c.json(item);
});

providerRoutes.delete("/:provider", async (c) => {
  const { id, name } = await findProvider(c.env, c.req.param("provider"));
  // The row goes last, so that a removal which fails half-way can be asked for again.
  await coordinatorOf(c.env, id).remove();
  await (await openDatabase(c.env)).delete(providers).where(eq(providers.id, id));
  forgetFleetView();
  return c.json({ id, name });
});

providerRoutes.post("/:provider/lanes", async (c) => {
  const { model, action } = await readSettings(c.req.raw, laneRequest);
  const { id, name } = await findProvider(c.env, c.req.param("provider"));
  const declined = await coordinatorOf(c.env, id).steer(model, action);
  if (declined !== null) throw new ApiError(409, "action_declined", declined);
  return c.json({ message: `${name} will ${action} ${model}.` }, 202);
});

export async function findProvider(bindings: EdgeBindings, idOrName: string): Promise<ProviderRow> {
  const db = await openDatabase(bindings);
  const row = await db
    .select()
    .from(providers)
    .where(or(eq(providers.id, idOrName), eq(providers.name, idOrName)))
    // A host chooses its own name, which must not be able to stand in for another's id.
    .orderBy(desc(eq(providers.id, idOrName)))
    .get();
  if (row) return row;
  throw new ApiError(404, "provider_not_found", "No provider has that id or name. GET /admin/v1/providers lists them.");
}

/** The fleet view lags, and outlives a crash of the edge, so each coordinator has the last word. */
async function itemsOf(bindings: EdgeBindings, rows: ProviderRow[]): Promise<ProviderItem[]> {
  const ids = rows.map(({ id }) => id);
  const fresh = await Promise.all(
    ids.map((id) =>
      coordinatorOf(bindings, id)
        .status()
        .catch(() => null),
    ),
  );
  const published = new Map((await fleetOf(bindings).statuses(ids)).map((status) => [status.id, status]));
  return rows.map(({ id, name, kind, createdAt }, index) => ({
    ...(fresh[index] ?? published.get(id) ?? NEVER_CONNECTED),
    id,
    name,
    kind,
    created_at: isoTime(createdAt),
  }));
}
