import type { LimitName } from "../../schema/limits.ts";
import { MinuteWindow, type Slot } from "./minute-window.ts";
import { DAY_MS, monthStart, startOf } from "./periods.ts";

export interface Amount {
  tokens: number;
  /** In millionths. */
  cost: number;
}

export interface PeriodUse {
  dayTokens: number;
  dayCost: number;
  monthCost: number;
}

export interface SavedTally extends PeriodUse {
  day: number;
  requests: Slot[];
  tokens: Slot[];
}

/** What one key, or the whole team, has used and has reserved. */
export class Tally {
  readonly #requests: MinuteWindow;
  readonly #tokens: MinuteWindow;
  readonly #period: PeriodUse;
  readonly #held = { requests: 0, tokens: 0, cost: 0 };
  #day: number;

  constructor(saved?: SavedTally) {
    const { day = 0, requests, tokens, dayTokens = 0, dayCost = 0, monthCost = 0 } = saved ?? {};
    this.#requests = new MinuteWindow(requests);
    this.#tokens = new MinuteWindow(tokens);
    this.#period = { dayTokens, dayCost, monthCost };
    this.#day = day;
  }

  /** Null when there is nothing to remember. Reservations are saved with their requests. */
  save(now: number): SavedTally | null {
    this.#turn(now);
    const { dayTokens, monthCost } = this.#period;
    if (dayTokens + monthCost + this.#requests.sum(now) + this.#tokens.sum(now) === 0) return null;
    return { ...this.#period, day: this.#day, requests: this.#requests.slots, tokens: this.#tokens.slots };
  }

  countRequest(now: number): void {
    this.#requests.add(1, now);
  }

  reserve({ tokens, cost }: Amount, sign: 1 | -1): void {
    this.#held.requests += sign;
    this.#held.tokens += sign * tokens;
    this.#held.cost += sign * cost;
  }

  /** Use belongs to the day and month in which its request came, as it does in the log. A correction may be negative. */
  charge({ tokens, cost }: Amount, cameAt: number, now: number): void {
    this.#turn(now);
    this.#tokens.add(tokens, now);
    if (cameAt >= this.#day) {
      this.#period.dayTokens += tokens;
      this.#period.dayCost += cost;
    }
    if (cameAt >= this.#day || cameAt >= monthStart(now)) this.#period.monthCost += cost;
  }

  /** The log and this tally can each lack what the other has, and neither has too much, so the higher is the truer. */
  raise(logged: PeriodUse, now: number): void {
    this.#turn(now);
    for (const name of ["dayTokens", "dayCost", "monthCost"] as const) {
      this.#period[name] = Math.max(this.#period[name], logged[name]);
    }
  }

  used(name: LimitName, now: number): number {
    this.#turn(now);
    if (name === "concurrent") return this.#held.requests;
    if (name === "requests_per_minute") return this.#requests.sum(now);
    if (name === "tokens_per_minute") return this.#tokens.sum(now);
    if (name === "tokens_per_day") return this.#period.dayTokens;
    return name === "spend_per_day" ? this.#period.dayCost : this.#period.monthCost;
  }

  reserved(name: LimitName): number {
    const unit = unitOf(name);
    return unit === "requests" ? 0 : this.#held[unit];
  }

  /** How long until time alone brings `used` down to `level`, or to zero. Null for what time does not lower. */
  waitMs(name: LimitName, level: number, now: number): number | null {
    if (name === "concurrent") return null;
    if (name === "requests_per_minute") return this.#requests.waitMs(level, now);
    if (name === "tokens_per_minute") return this.#tokens.waitMs(level, now);
    return (name === "spend_per_month" ? monthStart(now, 1) : startOf(DAY_MS, now) + DAY_MS) - now;
  }

  #turn(now: number): void {
    if (now < this.#day + DAY_MS) return;
    if (monthStart(now) > this.#day) this.#period.monthCost = 0;
    this.#period.dayTokens = 0;
    this.#period.dayCost = 0;
    this.#day = startOf(DAY_MS, now);
  }
}

export function unitOf(name: LimitName): "requests" | keyof Amount {
  if (name === "concurrent" || name === "requests_per_minute") return "requests";
  return name === "tokens_per_minute" || name === "tokens_per_day" ? "tokens" : "cost";
}
