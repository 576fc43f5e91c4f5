import { messageOf } from "../../schema/failure.ts";
import type { Limits } from "../../schema/limits.ts";
import { log } from "../../schema/log.ts";
import { withDeadline } from "./deadline.ts";
import { type Meter, WHOLE_TEAM } from "./meter.ts";
import { DAY_MS, MINUTE_MS, monthStart, startOf } from "./periods.ts";
import type { PeriodUse } from "./tally.ts";

const READ_EVERY_MS = MINUTE_MS;
/** After a budget is set, requests that began without it are still ending. */
const READ_AGAIN_MS = 5000;
const WAIT_MS = 1000;
const MAX_SEEN = 10_000;

export const PERIOD_USE = `
  select key_id, sum(cost) as monthCost, sum(iif(at = ?2, cost, 0)) as dayCost,
    sum(iif(at = ?2, prompt_tokens + completion_tokens, 0)) as dayTokens
  from request_series s cross join usage on span = ${DAY_MS} and at in (select value from json_each(?3)) and series = s.id
  where team_id = ?1 group by key_id`;

/**
 * Keeps a meter's day and month from falling short of the log, which also has what was used with no limit, and what
 * the meter lost in a crash.
 */
export class LoggedUse {
  readonly #database: D1Database;
  readonly #teamId: string;
  readonly #meter: Meter;
  readonly #seen = new Set<string>();
  #reading: Promise<void> | null = null;
  #dueAt = 0;

  constructor(database: D1Database, teamId: string, meter: Meter) {
    this.#database = database;
    this.#teamId = teamId;
    this.#meter = meter;
  }

  /** Gives a promise, which never rejects, only for a budget that is new here. Otherwise it reads behind the request. */
  prepare(key: string, limits: Limits | null): Promise<void> | undefined {
    const { tokens_per_day, spend_per_day, spend_per_month } = limits ?? {};
    if ((tokens_per_day ?? spend_per_day ?? spend_per_month) === undefined) return undefined;
    const budget = `${key} ${tokens_per_day} ${spend_per_day} ${spend_per_month}`;
    if (this.#seen.has(budget)) {
      if (Date.now() >= this.#dueAt) void this.#read();
      return undefined;
    }
    return this.#read().then(() => {
      if (this.#seen.size >= MAX_SEEN) this.#seen.clear();
      this.#seen.add(budget);
      this.#dueAt = Date.now() + READ_AGAIN_MS;
    });
  }

  #read(): Promise<void> {
    this.#reading ??= withDeadline(this.#raise(), WAIT_MS)
      .then(() => READ_EVERY_MS)
      .catch((error) => {
        log("error", "could not read what a team has used", { team_id: this.#teamId, error: messageOf(error) });
        return READ_AGAIN_MS;
      })
      .then((pauseMs) => {
        this.#dueAt = Date.now() + pauseMs;
        this.#reading = null;
      });
    return this.#reading;
  }

  async #raise(): Promise<void> {
    const today = startOf(DAY_MS, Date.now());
    const days: number[] = [];
    for (let day = monthStart(today); day <= today; day += DAY_MS) days.push(day);
    const query = this.#database.prepare(PERIOD_USE).bind(this.#teamId, today, JSON.stringify(days));
    const { results } = await query.all<PeriodUse & { key_id: string }>();
    const now = Date.now();
    if (now >= today + DAY_MS) return;
    const team: PeriodUse = { dayTokens: 0, dayCost: 0, monthCost: 0 };
    for (const use of results) {
      this.#meter.raise(use.key_id, use, now);
      team.dayTokens += use.dayTokens;
      team.dayCost += use.dayCost;
      team.monthCost += use.monthCost;
    }
    this.#meter.raise(WHOLE_TEAM, team, now);
  }
}
