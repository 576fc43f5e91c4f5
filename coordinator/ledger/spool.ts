import type { Entry } from "./entries.ts";

/** About half a million records. */
const MAX_STORAGE_BYTES = 512 * 1024 * 1024;
const PREFIX = "spool:";

/** Batches that D1 did not take, in a Durable Object's own storage, oldest first. */
export class Spool {
  readonly #storage: DurableObjectStorage;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  /** Returns whether there was room. */
  push(batch: Entry[]): boolean {
    if (this.#storage.sql.databaseSize >= MAX_STORAGE_BYTES) return false;
    this.#storage.kv.put(`${PREFIX}${Date.now()}:${crypto.randomUUID()}`, batch);
    return true;
  }

  oldest(count: number): [key: string, batch: Entry[]][] {
    return [...this.#storage.kv.list<Entry[]>({ prefix: PREFIX, limit: count })];
  }

  remove(key: string): void {
    this.#storage.kv.delete(key);
  }
}
