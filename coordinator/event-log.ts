import { lte, sql } from "drizzle-orm";
import type { BatchItem } from "drizzle-orm/batch";
import { type DrizzleD1Database, drizzle } from "drizzle-orm/d1";
import type { ProviderStatus } from "../schema/admin.ts";
import { SWITCH_GAP_BOUNDS_MS } from "../schema/hosts.ts";
import { HOST_EVENTS, type HostAction } from "../schema/reasons.ts";
import { events, eventTotals, switchTotals } from "../schema/tables.ts";
import { SwitchClock } from "./fleet/switch-clock.ts";
import { WriteBehind } from "./write-behind.ts";

const FLUSH_MS = 250;
const MAX_UNWRITTEN = 1000;
const MAX_KEPT = 100_000;

type NewEvent = typeof events.$inferInsert;
type Entry = NewEvent | { providerId: string; gapMs: number };
type Write = BatchItem<"sqlite">;

export function hostEvent({ id, name }: { id: string; name: string }, action: HostAction): NewEvent {
  const message = `${name} ${HOST_EVENTS[action]}`;
  return { at: Date.now(), providerId: id, provider: name, model: "", action, reason: { kind: "host" }, message };
}

/** Events, and the totals of them and of switches, on their way to D1 in batches. */
export class EventLog {
  readonly #database: D1Database;
  readonly #writer = new WriteBehind("events", () => this.#write());
  readonly #switches = new SwitchClock();
  #unwritten: Entry[] = [];

  constructor(database: D1Database) {
    this.#database = database;
  }

  add(event: NewEvent): void {
    this.#switches.note(event);
    this.#queue(event);
  }

  /** Show it each status of the host whose events it takes, so that it sees switches end. */
  observe(status: ProviderStatus): void {
    for (const gapMs of this.#switches.gapsMs(status, Date.now())) this.#queue({ providerId: status.id, gapMs });
  }

  flush(): Promise<void> {
    return this.#writer.flush();
  }

  #queue(entry: Entry): void {
    if (this.#unwritten.push(entry) > MAX_UNWRITTEN) this.#unwritten.shift();
    this.#writer.request(FLUSH_MS);
  }

  async #write(): Promise<void> {
    const batch = new Set(this.#unwritten);
    if (batch.size === 0) return;
    const db = drizzle(this.#database);
    await db.batch([
      db.delete(events).where(lte(events.id, sql`(select max(id) from ${events}) - ${MAX_KEPT}`)),
      // A statement each, since D1 binds at most 100 values to one.
      ...[...batch].flatMap((entry) =>
        "gapMs" in entry ? [gapWrite(db, entry.providerId, entry.gapMs)] : eventWrites(db, entry),
      ),
    ]);
    this.#unwritten = this.#unwritten.filter((entry) => !batch.has(entry));
  }
}

function eventWrites(db: DrizzleD1Database, event: NewEvent): Write[] {
  const insert = db.insert(events).values(event);
  if (event.reason.kind === "host") return [insert];
  const { providerId, action, reason, total } = eventTotals;
  const count = db
    .insert(eventTotals)
    .values({ providerId: event.providerId, action: event.action, reason: event.reason.kind, total: 1 })
    .onConflictDoUpdate({ target: [providerId, action, reason], set: { total: sql`${total} + 1` } });
  return [insert, count];
}

function gapWrite(db: DrizzleD1Database, id: string, gapMs: number): Write {
  const { providerId, bucket, total, sumMs } = switchTotals;
  const set = { total: sql`${total} + 1`, sumMs: sql`${sumMs} + ${gapMs}` };
  return db
    .insert(switchTotals)
    .values({ providerId: id, bucket: SWITCH_GAP_BOUNDS_MS.filter((ms) => ms < gapMs).length, total: 1, sumMs: gapMs })
    .onConflictDoUpdate({ target: [providerId, bucket], set });
}
