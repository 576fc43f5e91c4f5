import { toHex } from "../../schema/hash-secret.ts";
import { randomHex } from "../storage/ids.ts";

// A hash is `pbkdf2-sha256$ROUNDS$ITERATIONS$SALT$KEY`. Cloudflare refuses more than 100,000 iterations in one call,
// so each round derives from the last one's key, to reach the 600,000 that OWASP asks for. Unlike scrypt it needs no
// memory that concurrent sign-ins would have to share, and streams can move between its rounds.

const SCHEME = "pbkdf2-sha256";
const ROUNDS = 6;
const ITERATIONS = 100_000;
const SALT_BYTES = 16;
const KEY_BITS = 256;

/** Stands in for an account that has no password or does not exist, so that the answer takes as long. */
const NO_PASSWORD = [SCHEME, ROUNDS, ITERATIONS, "0".repeat(2 * SALT_BYTES), ""].join("$");

const encoder = new TextEncoder();

export async function hashPassword(password: string): Promise<string> {
  const salt = randomHex(SALT_BYTES);
  return [SCHEME, ROUNDS, ITERATIONS, salt, await derive(password, ROUNDS, ITERATIONS, salt)].join("$");
}

/** By the parameters in `hash`, so that raising them leaves stored passwords working. */
export async function isPassword(password: string, hash: string | null): Promise<boolean> {
  const [scheme, rounds, iterations, salt = "", key] = (hash ?? NO_PASSWORD).split("$");
  // Without the salt, a guesser learns nothing from how long this comparison takes.
  return scheme === SCHEME && key === (await derive(password, Number(rounds), Number(iterations), salt));
}

async function derive(password: string, rounds: number, iterations: number, salt: string): Promise<string> {
  // Keyboards differ in how they compose the same letter.
  let key: Uint8Array = encoder.encode(password.normalize("NFKC"));
  for (let round = 0; round < rounds; round++) {
    const material = await crypto.subtle.importKey("raw", key, "PBKDF2", false, ["deriveBits"]);
    const terms = { name: "PBKDF2", hash: "SHA-256", salt: encoder.encode(salt), iterations };
    key = new Uint8Array(await crypto.subtle.deriveBits(terms, material, KEY_BITS));
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  return toHex(key);
}
