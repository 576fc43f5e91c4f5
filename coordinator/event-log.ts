import { lte, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import { HOST_EVENTS, type HostAction } from "../schema/reasons.ts";
import { events } from "../schema/tables.ts";
import { WriteBehind } from "./write-behind.ts";

const FLUSH_MS = 250;
const MAX_UNWRITTEN = 1000;
const MAX_KEPT = 100_000;

type NewEvent = typeof events.$inferInsert;

export function hostEvent({ id, name }: { id: string; name: string }, action: HostAction): NewEvent {
  const message = `${name} ${HOST_EVENTS[action]}`;
  return { at: Date.now(), providerId: id, provider: name, model: "", action, reason: { kind: "host" }, message };
}

/** Events on their way to D1 in batches. */
export class EventLog {
  readonly #database: D1Database;
  readonly #writer = new WriteBehind("events", () => this.#write());
  #unwritten: NewEvent[] = [];

  constructor(database: D1Database) {
    this.#database = database;
  }

  add(event: NewEvent): void {
    if (this.#unwritten.push(event) > MAX_UNWRITTEN) this.#unwritten.shift();
    this.#writer.request(FLUSH_MS);
  }

  flush(): Promise<void> {
    return this.#writer.flush();
  }

  async #write(): Promise<void> {
    const batch = new Set(this.#unwritten);
    if (batch.size === 0) return;
    const db = drizzle(this.#database);
    await db.batch([
      db.delete(events).where(lte(events.id, sql`(select max(id) from ${events}) - ${MAX_KEPT}`)),
      // A statement each, since D1 binds at most 100 values to one.
      ...[...batch].map((event) => db.insert(events).values(event)),
    ]);
    this.#unwritten = this.#unwritten.filter((event) => !batch.has(event));
  }
}
