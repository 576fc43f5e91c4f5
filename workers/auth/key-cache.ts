/** A key is read again behind a request after the first time, and before one after the second. */
const REFRESH_MS = 2000;
const TRUST_MS = 4000;
/** How long a request with a known key waits for that read. */
const PATIENCE_MS = 1000;
const POLL_MS = 10;
/** How long after its last read a key is honoured while the database does not answer. */
export const OUTAGE_GRACE_MS = 15 * 60_000;
export const MAX_CACHED_KEYS = 10_000;

export interface KeySource<Value, Context> {
  /** Null for a key that opens nothing. Throws when it cannot tell. */
  read(context: Context, key: string, known: boolean): Promise<Value | null>;
  /** Keeps `work` going after the request has its answer. */
  behind(context: Context, work: Promise<unknown>): void;
}

// Plain values only: a promise made for one request may never settle for another.
interface Entry<Value> {
  value: Value;
  readAt: number;
  /** When the latest attempt to read it again began. A success replaces the whole entry. */
  triedAt: number;
  /** When such an attempt last failed or took too long. */
  failedAt: number;
}

/** What keys open, fresh enough that a revocation takes under 5 s, and kept through an outage of the database. */
export class KeyCache<Value, Context> {
  readonly #source: KeySource<Value, Context>;
  readonly #entries = new Map<string, Entry<Value>>();
  #forgotten = 0;

  constructor(source: KeySource<Value, Context>) {
    this.#source = source;
  }

  get(context: Context, key: string): Value | Promise<Value | null> {
    const entry = this.#entries.get(key);
    const now = Date.now();
    if (!entry || now - entry.readAt >= OUTAGE_GRACE_MS) return this.#read(context, key, false);
    if (now - entry.triedAt >= REFRESH_MS) {
      entry.triedAt = now;
      this.#source.behind(context, this.#readAgain(context, key, entry));
    }
    const usable = now - entry.readAt < TRUST_MS || now - entry.failedAt < TRUST_MS;
    return usable ? entry.value : this.#awaitRead(context, key, entry);
  }

  forget(changed: (value: Value) => boolean): void {
    this.#forgotten++;
    for (const [key, { value }] of this.#entries) if (changed(value)) this.#entries.delete(key);
  }

  async #read(context: Context, key: string, known: boolean): Promise<Value | null> {
    const forgotten = this.#forgotten;
    const readAt = Date.now();
    const value = await this.#source.read(context, key, known);
    const held = this.#entries.get(key);
    // The read may have seen the state before a change. An entry that is still held was not touched by any.
    const outdated = held ? held.readAt >= readAt : forgotten !== this.#forgotten;
    if (outdated) return value;
    this.#entries.delete(key);
    if (value !== null) this.#entries.set(key, { value, readAt, triedAt: readAt, failedAt: 0 });
    if (this.#entries.size > MAX_CACHED_KEYS) this.#entries.delete(this.#entries.keys().next().value ?? "");
    return value;
  }

  async #readAgain(context: Context, key: string, entry: Entry<Value>): Promise<void> {
    const giveUp = (): void => {
      entry.failedAt = Date.now();
    };
    const timer = setTimeout(giveUp, PATIENCE_MS);
    await this.#read(context, key, true).catch(giveUp);
    clearTimeout(timer);
  }

  async #awaitRead(context: Context, key: string, entry: Entry<Value>): Promise<Value | null> {
    for (let waitMs = 1; this.#entries.get(key) === entry; waitMs = Math.min(2 * waitMs, POLL_MS)) {
      if (Date.now() - entry.triedAt >= PATIENCE_MS || entry.failedAt >= entry.triedAt) return entry.value;
      await new Promise((resolve) => setTimeout(resolve, waitMs));
    }
    return this.#entries.get(key)?.value ?? (await this.#read(context, key, false));
  }
}
