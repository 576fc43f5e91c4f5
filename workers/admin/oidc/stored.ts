import type { DrizzleD1Database } from "drizzle-orm/d1";
import { seal, unseal } from "../../../coordinator/index.ts";
import { oidcProviders } from "../../../schema/tables.ts";
import { PublicRead } from "../../auth/public-read.ts";
import type { EdgeBindings } from "../../env.ts";

export const OIDC_ROW = "oidc";

export type StoredOidc = typeof oidcProviders.$inferSelect;

export const storedOidc = new PublicRead(readOidc);

export async function readOidc(db: DrizzleD1Database): Promise<StoredOidc | null> {
  return (await db.select().from(oidcProviders).get()) ?? null;
}

/** Sealed as a cloud's key is, so that one change of LANEWAY_SECRET_KEY covers both. */
export function sealClientSecret(secret: string, bindings: EdgeBindings): Promise<string> {
  return seal({ api_keys: [secret], headers: {} }, OIDC_ROW, bindings);
}

/** Null when it was sealed under a key that the edge no longer has. */
export async function clientSecretOf({ secrets }: StoredOidc, bindings: EdgeBindings): Promise<string | null> {
  return (await unseal(secrets, OIDC_ROW, bindings).catch(() => null))?.api_keys[0] ?? null;
}
