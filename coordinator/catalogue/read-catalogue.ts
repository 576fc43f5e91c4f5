import { eq } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import { type Catalogue, modelSettings, policySettings, routingSettings } from "../../schema/catalogue.ts";
import { models, policies, providers, settings } from "../../schema/tables.ts";
import { providerOfRow, type StoredProvider } from "./stored-provider.ts";

export interface FleetCatalogue extends Catalogue {
  providers: StoredProvider[];
}

/** One batch, so that it never sees half of a change. */
export async function readCatalogue(database: D1Database): Promise<FleetCatalogue> {
  const db = drizzle(database);
  const [modelRows, policyRows, providerRows, [routing]] = await db.batch([
    db.select().from(models).orderBy(models.name),
    db.select().from(policies).orderBy(policies.name),
    db.select().from(providers).orderBy(providers.id),
    db.select().from(settings).where(eq(settings.name, "routing")),
  ]);
  return {
    models: new Map(modelRows.map((row) => [row.name, modelSettings.parse(row.settings)])),
    policies: new Map(policyRows.map((row) => [row.name, policySettings.parse(row.settings)])),
    providers: providerRows.map((row) => providerOfRow({ ...row, secrets: null })),
    settings: routingSettings.parse(routing?.value ?? {}),
  };
}
