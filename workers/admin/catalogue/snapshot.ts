import { and, count, isNotNull, isNull } from "drizzle-orm";
import { providerOfRow, type StoredCloud, type StoredHost, type StoredProvider } from "../../../coordinator/index.ts";
import {
  type Catalogue,
  DEFAULT_POLICY,
  modelSettings,
  policySettings,
  routingSettings,
} from "../../../schema/catalogue.ts";
import { apiKeys, models, policies, providers, settings } from "../../../schema/tables.ts";
import type { EdgeBindings } from "../../env.ts";
import { openDatabase } from "../../storage/database.ts";

export const ROUTING_ROW = "routing";
export const REVISION_ROW = "revision";

export type { StoredCloud, StoredHost, StoredProvider };

/** The catalogue with what routing has no use for. Providers are by id, and the default policy is always there. */
export interface StoredCatalogue extends Omit<Catalogue, "providers"> {
  providers: Map<string, StoredProvider>;
}

export interface Snapshot {
  catalogue: StoredCatalogue;
  /** How many keys that are not revoked name each policy. */
  keysByPolicy: Map<string | null, number>;
  /** Counts the changes so far. */
  revision: number;
}

/** One batch, so that it never sees half of a change. */
export async function readSnapshot(bindings: EdgeBindings): Promise<Snapshot> {
  const db = await openDatabase(bindings);
  const [modelRows, policyRows, providerRows, settingRows, keyRows] = await db.batch([
    db.select().from(models).orderBy(models.name),
    db.select().from(policies).orderBy(policies.name),
    db.select().from(providers).orderBy(providers.name),
    db.select().from(settings),
    db
      .select({ policy: apiKeys.policy, keys: count() })
      .from(apiKeys)
      .where(and(isNotNull(apiKeys.policy), isNull(apiKeys.revokedAt)))
      .groupBy(apiKeys.policy),
  ]);
  const setting = (name: string): unknown => settingRows.find((row) => row.name === name)?.value;
  const everyPolicy = [{ name: DEFAULT_POLICY, settings: {} }, ...policyRows];
  return {
    catalogue: {
      models: new Map(modelRows.map((row) => [row.name, modelSettings.parse(row.settings)])),
      policies: new Map(everyPolicy.map((row) => [row.name, policySettings.parse(row.settings)])),
      providers: new Map(providerRows.map((row) => [row.id, providerOfRow(row)])),
      settings: routingSettings.parse(setting(ROUTING_ROW) ?? {}),
    },
    keysByPolicy: new Map(keyRows.map(({ policy, keys }) => [policy, keys])),
    revision: Number(setting(REVISION_ROW) ?? 0),
  };
}

export function cloudsOf({ providers }: StoredCatalogue): StoredCloud[] {
  return [...providers.values()].filter((provider) => provider.kind === "cloud");
}
