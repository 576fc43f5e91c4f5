import { messageOf } from "../../schema/failure.ts";
import { log } from "../../schema/log.ts";
import { ringBy } from "./deadline.ts";
import { HOUR_MS, MINUTE_MS } from "./periods.ts";
import { readRetention, sweepChunk } from "./retention.ts";

const DUE_AT = "sweep_at";
const CHUNKS_PER_ALARM = 20;
const PAUSE_MS = 1000;

/** Applies retention from an object's alarm: hourly once it has been scheduled, and without rest while it is behind. */
export class Sweeper {
  readonly #storage: DurableObjectStorage;
  readonly #database: D1Database;

  constructor(storage: DurableObjectStorage, database: D1Database) {
    this.#storage = storage;
    this.#database = database;
  }

  /** It never puts a sweep off. */
  async schedule(at: number): Promise<void> {
    const dueAt = this.#storage.kv.get<number>(DUE_AT) ?? Number.POSITIVE_INFINITY;
    if (at < dueAt) this.#storage.kv.put(DUE_AT, at);
    await ringBy(this.#storage, Math.min(at, dueAt));
  }

  async run(): Promise<void> {
    const dueAt = this.#storage.kv.get<number>(DUE_AT);
    if (dueAt === undefined) return;
    if (dueAt > Date.now()) return this.schedule(dueAt);
    this.#storage.kv.put(DUE_AT, Date.now() + HOUR_MS);
    const pauseMs = await this.#sweep().catch((error) => {
      log("error", "could not delete old records", { error: messageOf(error) });
      return MINUTE_MS;
    });
    await this.schedule(Date.now() + pauseMs);
  }

  async #sweep(): Promise<number> {
    const retention = await readRetention(this.#database);
    for (let chunk = 0; chunk < CHUNKS_PER_ALARM; chunk++) {
      if (!(await sweepChunk(this.#database, retention, Date.now()))) return HOUR_MS;
    }
    return PAUSE_MS;
  }
}
