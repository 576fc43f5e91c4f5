import { randomHex, toHex } from "../storage/ids.ts";

// The prefix tells a person, or a secret scanner, what a stray secret opens.
const PREFIXES = { key: "lw_key_", join: "lw_join_", host: "lw_host_" } as const;
const SECRET_BYTES = 24;

export type SecretKind = keyof typeof PREFIXES;

export function newSecret(kind: SecretKind): string {
  return PREFIXES[kind] + randomHex(SECRET_BYTES);
}

/** Lets what cannot be such a secret be refused without a database read. */
export function looksLike(kind: SecretKind, secret: string): boolean {
  return secret.startsWith(PREFIXES[kind]) && secret.length === PREFIXES[kind].length + 2 * SECRET_BYTES;
}

/** Secrets are long and random, so a fast hash with no salt is enough. */
export async function hashSecret(secret: string): Promise<string> {
  return toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(secret))));
}

export function bearerOf(request: Request): string | null {
  return /^bearer +(.+)$/i.exec(request.headers.get("authorization") ?? "")?.[1] ?? null;
}
