import type { DrizzleD1Database } from "drizzle-orm/d1";
import type { EdgeContext } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import { Allowance } from "./allowance.ts";

/** A read that anyone can cause. It is fresh while few ask, and under a flood the last answer serves again. */
export class PublicRead<Value> {
  readonly #read: (db: DrizzleD1Database) => Promise<Value>;
  readonly #reads = new Allowance({ burst: 20, perSecond: 5 });
  #last: { value: Value } | null = null;

  constructor(read: (db: DrizzleD1Database) => Promise<Value>) {
    this.#read = read;
  }

  async get(c: EdgeContext): Promise<Value> {
    if (!this.#reads.take() && this.#last) return this.#last.value;
    const value = await this.#read(await openDatabase(c.env));
    this.#last = { value };
    return value;
  }

  /** Makes a change immediate in this isolate. */
  forget(): void {
    this.#last = null;
  }
}
