import { type LimitName, type Limits, limitName } from "../../schema/limits.ts";
import { HOUR_MS } from "./periods.ts";
import { type Amount, type PeriodUse, type SavedTally, Tally, unitOf } from "./tally.ts";

/** A reservation lapses this long after it was made or last renewed. */
export const LEASE_MS = 30_000;
export const RENEW_MS = 10_000;
/** A team's requests at once, whatever its limits say. */
export const MAX_HELD = 20_000;
/** Of requests that hold nothing, yet may still be settled. Past either bound their use is learnt from the log. */
const MAX_RELEASED = 5000;
const RELEASED_MS = 3 * HOUR_MS;
/** Nobody knows when a running request will end. */
const RUNNING_WAIT_MS = 1000;
/** Stands where a key's id would. */
export const WHOLE_TEAM = "";

export interface Claim {
  id: string;
  /** When the request came. */
  at: number;
  key: string;
  limits: Limits | null;
  teamLimits: Limits | null;
  /** What must fit for it to be admitted, and what is then set aside. */
  needs: Amount;
  reserves: Amount;
}

/** Where a caller stands against one limit. */
export interface Standing {
  name: LimitName;
  owner: "key" | "team";
  limit: number;
  used: number;
  reserved: number;
  /** When all of `used` will have been forgotten. Null for what time does not lower. */
  resetsAt: number | null;
}

export interface Denial extends Standing {
  needs: number;
  waitMs: number;
}

export type Admission = { standings: Standing[] } & ({ denial: Denial } | { denial: null; urgent: boolean });

export interface Settlement extends Amount {
  id: string;
  /** Of two settlements of one request, the higher stands. */
  rank: number;
  /** The last of the request's offers that it speaks for. */
  offer: number;
  /** `continues` keeps the reservation. After `final`, no other settlement is heard. */
  state: "continues" | "ended" | "final";
}

export type Renewal = [id: string, offer: number];

interface Hold {
  id: string;
  at: number;
  key: string;
  reserves: Amount;
  /** When it lapses or, once released, is forgotten. */
  until: number;
  endedOffer: number;
  charged: (Amount & { rank: number }) | null;
}

export interface SavedMeter {
  tallies: [string, SavedTally][];
  held: Hold[];
  released: Hold[];
}

/** One team's use and reservations. It is pure: the caller gives the time, and keeps what `save` returns. */
export class Meter {
  readonly #tallies: Map<string, Tally>;
  // Both are in the order of `until`.
  readonly #held = new Map<string, Hold>();
  readonly #released: Map<string, Hold>;

  constructor(saved: SavedMeter = { tallies: [], held: [], released: [] }) {
    this.#tallies = new Map(saved.tallies.map(([key, tally]) => [key, new Tally(tally)]));
    this.#released = new Map(saved.released.map((hold) => [hold.id, hold]));
    for (const hold of saved.held) this.#hold(hold, hold.until);
  }

  save(now: number): SavedMeter {
    this.#expire(now);
    const tallies: SavedMeter["tallies"] = [];
    for (const [key, tally] of this.#tallies) {
      const saved = tally.save(now);
      if (saved) tallies.push([key, saved]);
      else if (tally.used("concurrent", now) === 0) this.#tallies.delete(key);
    }
    return { tallies, held: [...this.#held.values()], released: [...this.#released.values()] };
  }

  /** All or nothing: a request that one limit denies counts against none. Asking again for one that is held is safe. */
  admit(claim: Claim, now: number): Admission {
    this.#expire(now);
    const { id, at, key, reserves } = claim;
    if (!this.#held.has(id)) {
      const crowded = this.#held.size >= MAX_HELD;
      const standings = this.#standings(crowded ? { ...claim, teamLimits: { concurrent: MAX_HELD } } : claim, now);
      const denial = this.#denial(claim, standings, now);
      if (denial) return { standings, denial };
      this.#hold({ id, at, key, reserves, until: 0, endedOffer: 0, charged: null }, now + LEASE_MS);
      for (const tally of this.#talliesOf(key)) tally.countRequest(now);
    }
    const standings = this.#standings(claim, now);
    return { standings, denial: null, urgent: standings.some(isScarce) };
  }

  /** A request whose reservation lapsed has it back, even beyond the limit, since it is running all the same. */
  renew([id, offer]: Renewal, now: number): void {
    this.#expire(now);
    const hold = this.#held.get(id) ?? this.#released.get(id);
    if (!hold || offer <= hold.endedOffer) return;
    this.#drop(hold);
    this.#hold(hold, now + LEASE_MS);
  }

  /** It may be repeated, and may come after the reservation has lapsed. */
  settle({ id, tokens, cost, rank, offer, state }: Settlement, now: number): void {
    this.#expire(now);
    const hold = this.#held.get(id) ?? this.#released.get(id);
    if (!hold) return;
    const { charged } = hold;
    if (!charged || rank > charged.rank) {
      const more = { tokens: tokens - (charged?.tokens ?? 0), cost: cost - (charged?.cost ?? 0) };
      for (const tally of this.#talliesOf(hold.key)) tally.charge(more, hold.at, now);
      hold.charged = { tokens, cost, rank };
    }
    if (state === "continues") {
      this.renew([id, offer], now);
      return;
    }
    hold.endedOffer = Math.max(hold.endedOffer, offer);
    if (state === "final") this.#drop(hold);
    else this.#release(hold, now);
  }

  raise(key: string, logged: PeriodUse, now: number): void {
    this.#tally(key).raise(logged, now);
  }

  standings(key: string, limits: Limits | null, now: number): Standing[] {
    if (!limits) return [];
    this.#expire(now);
    const tally = this.#tally(key);
    const owner = key === WHOLE_TEAM ? "team" : "key";
    const standings: Standing[] = [];
    for (const name of limitName.options) {
      const limit = limits[name];
      if (limit === undefined) continue;
      const used = tally.used(name, now);
      const resetMs = tally.waitMs(name, 0, now);
      const resetsAt = resetMs === null ? null : now + resetMs;
      standings.push({ name, owner, limit, used, reserved: tally.reserved(name), resetsAt });
    }
    return standings;
  }

  #standings({ key, limits, teamLimits }: Claim, now: number): Standing[] {
    return this.standings(key, limits, now).concat(this.standings(WHOLE_TEAM, teamLimits, now));
  }

  /** Of the limits that deny it, the one that will for longest. */
  #denial(claim: Claim, standings: Standing[], now: number): Denial | null {
    let worst: Denial | null = null;
    const lasts = ({ needs, limit, waitMs }: Denial): number => (needs > limit ? Number.POSITIVE_INFINITY : waitMs);
    for (const standing of standings) {
      const { name, owner, limit, used, reserved } = standing;
      const unit = unitOf(name);
      const needs = unit === "requests" ? 1 : claim.needs[unit];
      if (needs === 0 || used + reserved + needs <= limit) continue;
      const tally = this.#tally(owner === "key" ? claim.key : WHOLE_TEAM);
      const waitMs = (used + needs > limit && tally.waitMs(name, limit - needs, now)) || RUNNING_WAIT_MS;
      const denial = { ...standing, needs, waitMs };
      if (!worst || lasts(denial) > lasts(worst)) worst = denial;
    }
    return worst;
  }

  #expire(now: number): void {
    for (const hold of this.#held.values()) {
      if (hold.until > now) break;
      this.#release(hold, now);
    }
    for (const hold of this.#released.values()) {
      if (hold.until > now && this.#released.size <= MAX_RELEASED) break;
      this.#drop(hold);
    }
  }

  #hold(hold: Hold, until: number): void {
    hold.until = until;
    this.#held.set(hold.id, hold);
    for (const tally of this.#talliesOf(hold.key)) tally.reserve(hold.reserves, 1);
  }

  #release(hold: Hold, now: number): void {
    this.#drop(hold);
    hold.until = now + RELEASED_MS;
    this.#released.set(hold.id, hold);
  }

  #drop(hold: Hold): void {
    if (!this.#held.delete(hold.id)) this.#released.delete(hold.id);
    else for (const tally of this.#talliesOf(hold.key)) tally.reserve(hold.reserves, -1);
  }

  #talliesOf(key: string): Tally[] {
    return [this.#tally(key), this.#tally(WHOLE_TEAM)];
  }

  #tally(key: string): Tally {
    const tally = this.#tallies.get(key) ?? new Tally();
    this.#tallies.set(key, tally);
    return tally;
  }
}

/** Whether a reservation that outlived its reply by a moment could deny the client's next request. */
function isScarce({ name, limit, used, reserved }: Standing): boolean {
  return name === "concurrent" || (reserved > 0 && used + reserved > limit / 2);
}
