import { and, eq } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import { ApiError } from "../../schema/api-error.ts";
import { type CloudSettings, cloudSecrets, cloudSettings } from "../../schema/catalogue.ts";
import { providers } from "../../schema/tables.ts";
import type { Bindings } from "../bindings.ts";
import { unseal } from "./sealing.ts";

const HINT_CHARS = 4;
/** Of a shorter key, four characters would be too large a part. */
const MIN_HINTED_CHARS = 20;

export interface StoredCloud {
  name: string;
  settings: CloudSettings;
  /** Never empty: an endpoint that needs no key has one null, which rests after a 429 like any key. */
  keys: (string | null)[];
  headers: Record<string, string>;
}

/** Throws an ApiError if there is no such cloud, or its secrets cannot be read. */
export async function readCloud(bindings: Bindings, providerId: string): Promise<StoredCloud> {
  const [row] = await drizzle(bindings.DB)
    .select()
    .from(providers)
    .where(and(eq(providers.id, providerId), eq(providers.kind, "cloud")));
  if (!row) throw new ApiError(404, "provider_not_found", "There is no such cloud provider.");
  const { api_keys: keys, headers } =
    row.secrets === null ? cloudSecrets.parse({}) : await unseal(row.secrets, providerId, bindings);
  return { name: row.name, settings: cloudSettings.parse(row.settings), keys: keys.length ? keys : [null], headers };
}

/** What may be shown of a key. */
export function keyHint(key: string | null): string {
  if (key === null) return "(no key)";
  return key.length < MIN_HINTED_CHARS ? "****" : `****${key.slice(-HINT_CHARS)}`;
}
