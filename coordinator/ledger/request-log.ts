import { messageOf } from "../../schema/failure.ts";
import { log } from "../../schema/log.ts";
import { WriteBehind } from "../write-behind.ts";
import { ringBy, withDeadline } from "./deadline.ts";
import { charsOf, type Entry } from "./entries.ts";
import { batchesOf, RecordStore } from "./record-store.ts";
import { Spool } from "./spool.ts";

const FLUSH_MS = 250;
const WRITE_LIMIT_MS = 10_000;
/** After a failure D1 is left alone for this long, and records go straight to the spool. */
const RETRY_MS = 5000;
/** Beyond this, D1 is too slow, and what waits for it goes to the spool. */
const MAX_WAITING_CHARS = 8_000_000;
const BATCHES_READ_AT_ONCE = 16;
/** Then the alarm's other work has its turn. */
const MAX_DRAIN_MS = 2000;

export interface LogHooks {
  /** Awaited before each write. It must not reject. */
  before?(): Promise<unknown>;
  written?(): void;
}

/** Entries on their way to D1, in batches. What D1 does not take waits in the object's storage for its alarm. */
export class RequestLog {
  readonly #storage: DurableObjectStorage;
  readonly #hooks: LogHooks;
  readonly #store: RecordStore;
  readonly #spool: Spool;
  readonly #writer = new WriteBehind("request records", () => this.#write());
  #waiting: Entry[] = [];
  #waitingChars = 0;
  #onSafe: (() => void)[] = [];
  #restUntil = 0;

  constructor(storage: DurableObjectStorage, database: D1Database, hooks: LogHooks = {}) {
    this.#storage = storage;
    this.#hooks = hooks;
    this.#store = new RecordStore(database);
    this.#spool = new Spool(storage);
  }

  /** `onSafe` is called once the entry would survive a crash. */
  add(entry: Entry, onSafe?: () => void): void {
    this.#waiting.push(entry);
    this.#waitingChars += charsOf(entry);
    if (onSafe) this.#onSafe.push(onSafe);
    if (this.#waitingChars > MAX_WAITING_CHARS) {
      const { batches, done } = this.#take();
      if (this.#setAside(batches)) done();
    }
    this.#writer.request(FLUSH_MS);
  }

  flush(): Promise<void> {
    return this.#writer.flush();
  }

  /** Call from the object's alarm. Returns whether the spool is empty. */
  async catchUp(): Promise<boolean> {
    const stopAt = Date.now() + MAX_DRAIN_MS;
    while (Date.now() < stopAt && Date.now() >= this.#restUntil) {
      const spooled = this.#spool.oldest(BATCHES_READ_AT_ONCE);
      if (spooled.length === 0) return true;
      const left = await this.#send(batchesOf(spooled.flatMap(([, batch]) => batch)));
      if (left.length === 0) for (const [key] of spooled) this.#spool.remove(key);
    }
    if (this.#spool.oldest(1).length === 0) return true;
    await ringBy(this.#storage, Math.max(Date.now() + FLUSH_MS, this.#restUntil));
    return false;
  }

  async #write(): Promise<void> {
    const { batches, done } = this.#take();
    await this.#hooks.before?.();
    const left = Date.now() < this.#restUntil ? batches : await this.#send(batches);
    if (this.#setAside(left)) done();
  }

  #take(): { batches: Entry[][]; done(): void } {
    const batches = batchesOf(this.#waiting);
    const onSafe = this.#onSafe;
    this.#waiting = [];
    this.#waitingChars = 0;
    this.#onSafe = [];
    return {
      batches,
      done: () => {
        for (const tell of onSafe) tell();
      },
    };
  }

  /** Returns those that D1 did not take. */
  async #send(batches: Entry[][]): Promise<Entry[][]> {
    for (const [index, batch] of batches.entries()) {
      try {
        await withDeadline(this.#store.write(batch), WRITE_LIMIT_MS);
      } catch (error) {
        log("error", "could not write request records, so they wait in the spool", { error: messageOf(error) });
        this.#restUntil = Date.now() + RETRY_MS;
        return batches.slice(index);
      }
    }
    this.#hooks.written?.();
    return [];
  }

  /** Returns whether all were kept. The output gate holds back whatever is then said of them until they are durable. */
  #setAside(batches: Entry[][]): boolean {
    if (batches.length === 0) return true;
    const lost = batches.filter((batch) => !this.#spool.push(batch)).flat().length;
    if (lost > 0) log("error", "request records were lost, since D1 is down and the spool is full", { count: lost });
    void ringBy(this.#storage, Date.now() + RETRY_MS);
    return lost === 0;
  }
}
