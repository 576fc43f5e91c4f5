import { type CatalogueProvider, cloudSettings, hostSettings } from "../../schema/catalogue.ts";
import { type SecretSources, secretSources } from "../../schema/config.ts";
import { type Intent, NO_INTENT } from "../../schema/host-care.ts";
import type { Admission } from "../../schema/hosts.ts";
import type { providers } from "../../schema/tables.ts";

export type StoredHost = Extract<CatalogueProvider, { kind: "host" }> & {
  createdAt: number;
  joinTokenId: string | null;
  admission: Admission;
  intent: Intent;
};
export type StoredCloud = Extract<CatalogueProvider, { kind: "cloud" }> & {
  createdAt: number;
  sealed: string;
  sources: SecretSources;
};
export type StoredProvider = StoredHost | StoredCloud;

export function providerOfRow(row: typeof providers.$inferSelect): StoredProvider {
  const { id, name, kind, createdAt, joinTokenId } = row;
  if (kind === "host") {
    const admission = { approved: row.approved, allowed_models: row.allowedModels, owner_id: row.ownerId };
    const settings = hostSettings.parse(row.settings);
    return { id, name, kind, createdAt, settings, joinTokenId, admission, intent: row.intent ?? NO_INTENT };
  }
  const sources = secretSources.parse(row.secretSources ?? {});
  return { id, name, kind, createdAt, settings: cloudSettings.parse(row.settings), sealed: row.secrets ?? "", sources };
}
