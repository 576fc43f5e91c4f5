import { hashSecret } from "../../schema/hash-secret.ts";
import type { EdgeBindings } from "../env.ts";
import { randomHex } from "../storage/ids.ts";

export { hashSecret };

// The prefix tells a person, or a secret scanner, what a stray secret opens.
const PREFIXES = {
  key: "lw_key_",
  join: "lw_join_",
  host: "lw_host_",
  invitation: "lw_invite_",
  session: "lw_session_",
  adminSession: "lw_adminsession_",
} as const;
const SECRET_BYTES = 24;

export type SecretKind = keyof typeof PREFIXES;

export function newSecret(kind: SecretKind): string {
  return PREFIXES[kind] + randomHex(SECRET_BYTES);
}

/** Lets what cannot be such a secret be refused without a database read. */
export function looksLike(kind: SecretKind, secret: string): boolean {
  return secret.startsWith(PREFIXES[kind]) && secret.length === PREFIXES[kind].length + 2 * SECRET_BYTES;
}

/** Comparing hashes leaks nothing of the key through timing. */
export async function isAdminKey({ LANEWAY_ADMIN_KEY: key }: EdgeBindings, hash: string): Promise<boolean> {
  return Boolean(key) && hash === (await hashSecret(key ?? ""));
}

export function bearerOf(request: Request): string | null {
  return /^bearer +(.+)$/i.exec(request.headers.get("authorization") ?? "")?.[1] ?? null;
}
