import { createCipheriv, createDecipheriv, createSecretKey, type KeyObject } from "node:crypto";
import { concatBytes } from "../../schema/bytes.ts";
import type { Ticket } from "../ticket.ts";

const CIPHER = "aes-256-gcm";
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const MAX_AGE_MS = 24 * 3_600_000;
/** An agent gives its receipts back at its next session, so only the last few can matter. */
const MAX_SETTLED_SESSIONS = 32;
const KEY = "voucher_key";
const SETTLED = "settled_sessions";

export interface Voucher {
  session: number;
  startedAt: number;
  lane: string | null;
  ticket: Ticket;
}

/**
 * Lets a host hold what a request's record needs, in place of a storage write that would pause every stream. A voucher
 * is encrypted with a key of this coordinator's own, so the host can neither read whom it charges nor change that.
 */
export class Vouchers {
  readonly #kv: Pick<SyncKvStorage, "get" | "put">;
  /** Eight random bytes and a count. */
  readonly #nonce = new Uint8Array(NONCE_BYTES);
  readonly #nonceView = new DataView(this.#nonce.buffer);
  #key: KeyObject | null = null;
  #ended: number[] = [];

  constructor(kv: Pick<SyncKvStorage, "get" | "put">) {
    this.#kv = kv;
  }

  /** `ticket` is JSON in ASCII, as it came from the edge. */
  seal({ session, startedAt, lane }: Omit<Voucher, "ticket">, ticket: string): Uint8Array {
    const count = this.#nonceView.getUint32(0);
    if (count === 0) crypto.getRandomValues(this.#nonce);
    this.#nonceView.setUint32(0, count + 1);
    const cipher = createCipheriv(CIPHER, this.#secret(), this.#nonce);
    const sealed = cipher.update(
      `{"session":${session},"startedAt":${startedAt},"lane":${JSON.stringify(lane)},"ticket":${ticket}}`,
      "utf8",
    );
    return concatBytes([this.#nonce, sealed, cipher.final(), cipher.getAuthTag()]);
  }

  /** Null for one that is forged, too old, or of a session whose requests have all been recorded. */
  redeem(bytes: Uint8Array): Voucher | null {
    const voucher = this.#open(bytes);
    if (!voucher || Date.now() - voucher.startedAt > MAX_AGE_MS) return null;
    return this.#ended.includes(voucher.session) || this.#settled().includes(voucher.session) ? null : voucher;
  }

  /** The coordinator saw this session end, and so knows better than its host what each client was sent. */
  end(session: number): void {
    this.#ended = [...this.#ended, session].slice(-MAX_SETTLED_SESSIONS);
  }

  /** Its records are safe, so a later memory of this coordinator has no need of its receipts either. */
  settle(session: number): void {
    this.#kv.put(SETTLED, [...this.#settled(), session].slice(-MAX_SETTLED_SESSIONS));
  }

  #settled(): number[] {
    return this.#kv.get<number[]>(SETTLED) ?? [];
  }

  #open(bytes: Uint8Array): Voucher | null {
    try {
      const nonce = bytes.subarray(0, NONCE_BYTES);
      const decipher = createDecipheriv(CIPHER, this.#secret(), nonce, { authTagLength: TAG_BYTES });
      decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
      const text = concatBytes([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
      return JSON.parse(new TextDecoder().decode(text)) as Voucher;
    } catch {
      return null;
    }
  }

  #secret(): KeyObject {
    if (this.#key) return this.#key;
    const stored = this.#kv.get<Uint8Array>(KEY);
    const bytes = stored ?? crypto.getRandomValues(new Uint8Array(KEY_BYTES));
    if (!stored) this.#kv.put(KEY, bytes);
    this.#key = createSecretKey(bytes);
    return this.#key;
  }
}
