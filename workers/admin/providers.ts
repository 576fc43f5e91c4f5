import { asc, desc, eq, gt, or } from "drizzle-orm";
import { Hono } from "hono";
import { z } from "zod";
import { coordinatorOf, providerOfRow } from "../../coordinator/index.ts";
import { laneRequest, pageQuery } from "../../schema/admin.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { JsonObject } from "../../schema/json.ts";
import { providers } from "../../schema/tables.ts";
import { testCloud } from "../clouds/test-cloud.ts";
import type { EdgeBindings, EdgeContext, EdgeEnv } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { validate } from "../http/validate.ts";
import { openDatabase } from "../storage/database.ts";
import { changeCatalogue } from "./catalogue/change.ts";
import type { StoredCatalogue, StoredProvider } from "./catalogue/snapshot.ts";
import { pageOf } from "./paging.ts";
import { newCloud, patchProvider } from "./provider-edits.ts";
import { providerItems } from "./provider-items.ts";
import { readObject } from "./read-object.ts";

const noFields = z.strictObject({});

export const providerRoutes = new Hono<EdgeEnv>();

providerRoutes.get("/", async (c) => {
  const { limit, cursor } = validate(pageQuery, c.req.query());
  const db = await openDatabase(c.env);
  const after = cursor ? gt(providers.id, cursor) : undefined;
  const rows = await db
    .select()
    .from(providers)
    .where(after)
    .orderBy(asc(providers.id))
    .limit(limit + 1);
  const page = pageOf(rows.map(providerOfRow), limit);
  return c.json({ ...page, data: await providerItems(c.env, page.data) });
});

providerRoutes.post("/", async (c) => {
  const body = await readObject(c.req.raw);
  return c.json(await save(c.env, (draft) => newCloud(body, draft, c.env)), 201);
});

providerRoutes.get("/:provider{.+}", async (c) => {
  const [item] = await providerItems(c.env, [await providerInPath(c)]);
  return c.json(item);
});

providerRoutes.patch("/:provider{.+}", async (c) => patch(c, await readObject(c.req.raw)));

providerRoutes.delete("/:provider{.+}", async (c) => {
  const { id, name, kind } = await providerInPath(c);
  // The row goes last, so that a removal which fails half-way can be asked for again.
  if (kind === "host") await coordinatorOf(c.env, id).remove();
  await changeCatalogue(c.env, { edit: (draft) => draft.providers.delete(id) });
  return c.json({ id, name });
});

for (const [action, draining] of Object.entries({ drain: true, resume: false })) {
  providerRoutes.post(`/:provider{.+}/${action}`, async (c) => {
    await readSettings(c.req.raw, noFields);
    return patch(c, { draining });
  });
}

providerRoutes.post("/:provider{.+}/test", async (c) => {
  await readSettings(c.req.raw, noFields);
  const { id, name, kind } = await providerInPath(c);
  if (kind === "cloud") return c.json(await testCloud(c.env, id));
  throw new ApiError(
    409,
    "action_declined",
    `${name} is a host, with no keys to test. Its status says if it is online.`,
  );
});

providerRoutes.post("/:provider{.+}/lanes", async (c) => {
  const { model, action } = await readSettings(c.req.raw, laneRequest);
  const { id, name, kind } = await providerInPath(c);
  const declined =
    kind === "host"
      ? await coordinatorOf(c.env, id).steer(model, action)
      : `${name} is a cloud, which has no lanes. To keep requests from it, drain it.`;
  if (declined !== null) throw new ApiError(409, "action_declined", declined);
  return c.json({ message: `${name} will ${action} ${model}.` }, 202);
});

export async function findProvider(bindings: EdgeBindings, idOrName: string): Promise<StoredProvider> {
  const db = await openDatabase(bindings);
  const row = await db
    .select()
    .from(providers)
    .where(or(eq(providers.id, idOrName), eq(providers.name, idOrName)))
    // A host chooses its own name, which must not be able to stand in for another's id.
    .orderBy(desc(eq(providers.id, idOrName)))
    .get();
  if (row) return providerOfRow(row);
  throw noSuchProvider();
}

function providerInPath(c: EdgeContext): Promise<StoredProvider> {
  return findProvider(c.env, c.req.param("provider") ?? "");
}

async function patch(c: EdgeContext, fields: JsonObject): Promise<Response> {
  const { id } = await providerInPath(c);
  const item = await save(c.env, (draft) => {
    const provider = draft.providers.get(id);
    if (!provider) throw noSuchProvider();
    return patchProvider(provider, fields, draft, c.env);
  });
  return c.json(item);
}

async function save(bindings: EdgeBindings, make: (draft: StoredCatalogue) => Promise<StoredProvider>) {
  const { result } = await changeCatalogue(bindings, {
    async edit(draft) {
      const provider = await make(draft);
      draft.providers.set(provider.id, provider);
      return provider;
    },
  });
  const [item] = await providerItems(bindings, [result]);
  return item;
}

function noSuchProvider(): ApiError {
  return new ApiError(
    404,
    "provider_not_found",
    "No provider has that id or name. GET /admin/v1/providers lists them.",
  );
}
