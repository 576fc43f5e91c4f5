import { ApiError } from "../../schema/api-error.ts";
import { type CloudSecrets, cloudSecrets } from "../../schema/catalogue.ts";
import type { Bindings } from "../bindings.ts";

// A sealed value is `v1.NONCE.CIPHERTEXT`, in base64. The provider's id is authenticated with it, so that whoever can
// write to the database cannot copy one provider's keys to the row of another.

const VERSION = "v1";
const NONCE_BYTES = 12;

const encoder = new TextEncoder();

type SecretKeys = Pick<Bindings, "LANEWAY_SECRET_KEY" | "LANEWAY_OLD_SECRET_KEY">;

export async function seal(secrets: CloudSecrets, providerId: string, bindings: SecretKeys): Promise<string> {
  const key = await deriveKey(currentSecret(bindings));
  const nonce = crypto.getRandomValues(new Uint8Array(NONCE_BYTES));
  const sealed = await crypto.subtle.encrypt(cipher(nonce, providerId), key, encoder.encode(JSON.stringify(secrets)));
  return [VERSION, toBase64(nonce), toBase64(new Uint8Array(sealed))].join(".");
}

/** Tries the current key, then the old one. */
export async function unseal(sealed: string, providerId: string, bindings: SecretKeys): Promise<CloudSecrets> {
  const [version, nonce = "", ciphertext = ""] = sealed.split(".");
  if (version !== VERSION) {
    throw unreadable("are in a format that this Laneway does not know. Upgrade it, or set the provider's keys again.");
  }
  for (const secret of [currentSecret(bindings), bindings.LANEWAY_OLD_SECRET_KEY]) {
    const text = secret ? await decrypt(nonce, ciphertext, providerId, await deriveKey(secret)) : null;
    if (text !== null) return cloudSecrets.parse(JSON.parse(text));
  }
  throw unreadable(
    "cannot be decrypted with LANEWAY_SECRET_KEY. If that key was changed, put the earlier one in " +
      "LANEWAY_OLD_SECRET_KEY. If it is lost, set the provider's keys and headers again.",
  );
}

function currentSecret({ LANEWAY_SECRET_KEY: secret }: SecretKeys): string {
  if (secret) return secret;
  const message =
    "LANEWAY_SECRET_KEY is not set, so a cloud's keys can be neither stored nor read. Set it to a long random " +
    "value; on Cloudflare, with `wrangler secret put LANEWAY_SECRET_KEY`.";
  throw new ApiError(503, "secret_key_missing", message);
}

async function deriveKey(secret: string): Promise<CryptoKey> {
  const material = await crypto.subtle.importKey("raw", encoder.encode(secret), "HKDF", false, ["deriveKey"]);
  const info = encoder.encode(`laneway cloud secrets ${VERSION}`);
  const hkdf = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info };
  return crypto.subtle.deriveKey(hkdf, material, { name: "AES-GCM", length: 256 }, false, ["encrypt", "decrypt"]);
}

/** Null for a wrong key and for a damaged value, which AES-GCM cannot tell apart. */
async function decrypt(nonce: string, ciphertext: string, providerId: string, key: CryptoKey): Promise<string | null> {
  try {
    const plain = await crypto.subtle.decrypt(cipher(fromBase64(nonce), providerId), key, fromBase64(ciphertext));
    return new TextDecoder().decode(plain);
  } catch {
    return null;
  }
}

function cipher(nonce: Uint8Array, providerId: string): SubtleCryptoEncryptAlgorithm {
  return { name: "AES-GCM", iv: nonce, additionalData: encoder.encode(providerId) };
}

function unreadable(why: string): ApiError {
  return new ApiError(503, "secrets_unreadable", `The provider's stored keys ${why}`);
}

function toBase64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

function fromBase64(text: string): Uint8Array {
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
}
