import { eq } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import {
  type Catalogue,
  type CatalogueProvider,
  cloudSettings,
  hostSettings,
  modelSettings,
  policySettings,
  routingSettings,
} from "../../schema/catalogue.ts";
import { models, policies, providers, settings } from "../../schema/tables.ts";

/** One batch, so that it never sees half of a change. */
export async function readCatalogue(database: D1Database): Promise<Catalogue> {
  const db = drizzle(database);
  const { id, name, kind } = providers;
  const [modelRows, policyRows, providerRows, [routing]] = await db.batch([
    db.select().from(models).orderBy(models.name),
    db.select().from(policies).orderBy(policies.name),
    db.select({ id, name, kind, settings: providers.settings }).from(providers).orderBy(id),
    db.select().from(settings).where(eq(settings.name, "routing")),
  ]);
  return {
    models: new Map(modelRows.map((row) => [row.name, modelSettings.parse(row.settings)])),
    policies: new Map(policyRows.map((row) => [row.name, policySettings.parse(row.settings)])),
    providers: providerRows.map(
      ({ id, name, kind, settings }): CatalogueProvider =>
        kind === "host"
          ? { id, name, kind, settings: hostSettings.parse(settings) }
          : { id, name, kind, settings: cloudSettings.parse(settings) },
    ),
    settings: routingSettings.parse(routing?.value ?? {}),
  };
}
