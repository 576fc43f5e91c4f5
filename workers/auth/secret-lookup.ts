import type { DrizzleD1Database } from "drizzle-orm/d1";
import { ApiError } from "../../schema/api-error.ts";
import type { EdgeContext } from "../env.ts";
import { logFailure } from "../http/errors.ts";
import { openDatabase } from "../storage/database.ts";
import { Allowance } from "./allowance.ts";

const READ_TIMEOUT_MS = 5000;
const ROUND_MS = 250;
const POLL_MS = 20;
const MAX_ROUND_HASHES = 1000;

/** Finds what each of many hashes opens, in one query. */
export type ReadByHashes<Found> = (db: DrizzleD1Database, hashes: string[]) => Promise<Map<string, Found>>;

// Plain values only, which is why a round is polled: a promise made for one request may never settle for another.
interface Round<Found> {
  hashes: Set<string>;
  readAt: number;
  found?: Map<string, Found> | "failed";
}

/**
 * Looks up secrets that strangers send. While few are wrong, each is read at once. Beyond that they share a read
 * every `ROUND_MS`, so guessing delays a right secret a little, never refuses one, and costs the database little.
 */
export class SecretLookup<Found> {
  readonly #read: ReadByHashes<Found>;
  readonly #misses = new Allowance({ burst: 20, perSecond: 5 });
  #open: Round<Found> | null = null;

  constructor(read: ReadByHashes<Found>) {
    this.#read = read;
  }

  /** Throws a 503 when the database does not answer. */
  async find(c: EdgeContext, hash: string): Promise<Found | null> {
    if (!this.#misses.take()) return await this.#findInRound(c, hash);
    const found = await this.findNow(c, hash);
    if (found) this.#misses.giveBack();
    return found;
  }

  /** For a secret that was right a moment ago. */
  async findNow(c: EdgeContext, hash: string): Promise<Found | null> {
    return pick(await this.#readInTime(c, [hash]), hash);
  }

  async #findInRound(c: EdgeContext, hash: string): Promise<Found | null> {
    let round = this.#open;
    if (!round || round.hashes.size >= MAX_ROUND_HASHES || Date.now() > round.readAt + ROUND_MS) {
      round = { hashes: new Set(), readAt: Date.now() + ROUND_MS };
      this.#open = round;
      // The read goes on for the others if this client hangs up.
      c.executionCtx.waitUntil(this.#finish(c, round));
    }
    round.hashes.add(hash);
    const deadline = round.readAt + READ_TIMEOUT_MS + ROUND_MS;
    for (let polls = 1; !round.found && Date.now() < deadline; polls++) {
      await scheduler.wait(Math.max(0, round.readAt - Date.now()) + polls * POLL_MS);
    }
    return pick(round.found ?? "failed", hash);
  }

  async #finish(c: EdgeContext, round: Round<Found>): Promise<void> {
    await scheduler.wait(ROUND_MS);
    if (this.#open === round) this.#open = null;
    round.found = await this.#readInTime(c, [...round.hashes]);
  }

  #readInTime(c: EdgeContext, hashes: string[]): Promise<Map<string, Found> | "failed"> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => resolve("failed"), READ_TIMEOUT_MS);
      openDatabase(c.env)
        .then((db) => this.#read(db, hashes))
        .then(resolve, (error: unknown) => {
          logFailure(error);
          resolve("failed");
        })
        .finally(() => clearTimeout(timer));
    });
  }
}

function pick<Found>(found: Map<string, Found> | "failed", hash: string): Found | null {
  if (found !== "failed") return found.get(hash) ?? null;
  const message = "The edge cannot reach its database, so it cannot check who is calling. Try again in a moment.";
  throw new ApiError(503, "database_unavailable", message, { retryAfterMs: READ_TIMEOUT_MS });
}
