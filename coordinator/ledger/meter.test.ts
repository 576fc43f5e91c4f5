import * as fc from "fast-check";
import { expect, test } from "vitest";
import type { Limits } from "../../schema/limits.ts";
import { type Claim, LEASE_MS, MAX_HELD, Meter, type Settlement, WHOLE_TEAM } from "./meter.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "./periods.ts";

const NOON = Date.UTC(2026, 0, 30, 12);
const TEN = { tokens: 10, cost: 10 };

function claim(id: number, limits: Limits | null, more: Partial<Claim> = {}): Claim {
  return { id: `r${id}`, at: NOON, key: "a", limits, teamLimits: null, needs: TEN, reserves: TEN, ...more };
}

function ending(id: number, tokens: number, more: Partial<Settlement> = {}): Settlement {
  return { id: `r${id}`, tokens, cost: tokens, rank: tokens, offer: 1, state: "final", ...more };
}

function stand(meter: Meter, name: keyof Limits, now: number, key = "a"): [used: number, reserved: number] {
  const { used, reserved } = meter.standings(key, { [name]: 1 }, now)[0]!;
  return [used, reserved];
}

function restarted(meter: Meter, now: number): Meter {
  return new Meter(JSON.parse(JSON.stringify(meter.save(now))));
}

test.each<Limits>([
  { requests_per_minute: 5 },
  { concurrent: 5 },
  { tokens_per_minute: 59 },
  { tokens_per_day: 50 },
  { spend_per_day: 55 },
  { spend_per_month: 50 },
])("of 50 at once against %o, 5 pass: for one key, and for a team's keys together", (limits) => {
  const passing = (claimOf: (id: number) => Claim): number => {
    const meter = new Meter();
    return Array.from({ length: 50 }, (_, id) => meter.admit(claimOf(id), NOON)).filter(({ denial }) => !denial).length;
  };
  expect(passing((id) => claim(id, limits))).toBe(5);
  expect(passing((id) => claim(id, null, { key: `k${id}`, teamLimits: limits }))).toBe(5);
});

test("a denial counts against nothing, and names the limit that lasts longest", () => {
  const meter = new Meter();
  const terms = { teamLimits: { spend_per_month: 15 } };
  meter.admit(claim(1, { requests_per_minute: 1 }, terms), NOON);
  meter.settle(ending(1, 10), NOON);
  const { denial } = meter.admit(claim(2, { requests_per_minute: 1 }, terms), NOON);
  expect(denial).toMatchObject({ owner: "team", name: "spend_per_month", waitMs: 36 * HOUR_MS });
  expect(stand(meter, "requests_per_minute", NOON)).toEqual([1, 0]);
});

test("a spent budget still admits what costs nothing", () => {
  const free = { tokens: 10, cost: 0 };
  const meter = new Meter();
  meter.raise("a", { dayTokens: 0, dayCost: 9, monthCost: 9 }, NOON);
  expect(meter.admit(claim(1, { spend_per_day: 5 }, { needs: free, reserves: free }), NOON).denial).toBeNull();
});

test("an abandoned request gives up its slot, one that is renewed keeps it for hours, and a late settlement counts", () => {
  const meter = new Meter();
  const one = { concurrent: 1 };
  meter.admit(claim(1, one), NOON);
  expect(meter.admit(claim(2, one), NOON + LEASE_MS - 1).denial).not.toBeNull();
  expect(meter.admit(claim(2, one), NOON + LEASE_MS).denial).toBeNull();
  let now = NOON + LEASE_MS;
  for (; now < NOON + 2 * HOUR_MS; now += LEASE_MS / 2) {
    expect(meter.admit(claim(3, one), now).denial?.name).toBe("concurrent");
    meter.renew(["r2", 1], now);
  }
  meter.settle(ending(1, 70), now);
  expect(stand(meter, "tokens_per_day", now)).toEqual([70, 10]);
});

test("a continued answer keeps its slot and is charged once, and a stale renewal brings nothing back", () => {
  const meter = new Meter();
  meter.admit(claim(1, { concurrent: 1 }), NOON);
  meter.settle(ending(1, 30, { state: "continues" }), NOON);
  expect(stand(meter, "concurrent", NOON)).toEqual([1, 0]);
  meter.settle(ending(1, 45, { state: "ended", offer: 2 }), NOON);
  meter.renew(["r1", 2], NOON);
  expect(stand(meter, "tokens_per_day", NOON)).toEqual([45, 0]);
});

test("use belongs to the day and the month in which its request came", () => {
  const meter = new Meter();
  for (const id of [1, 2, 3]) meter.admit(claim(id, null), NOON + 11.9 * HOUR_MS);
  meter.settle(ending(1, 1), NOON + 11.9 * HOUR_MS);
  meter.settle(ending(2, 20), NOON + 12 * HOUR_MS);
  expect(stand(meter, "spend_per_day", NOON + 12 * HOUR_MS)[0]).toBe(0);
  expect(stand(meter, "spend_per_month", NOON + DAY_MS)[0]).toBe(21);
  expect(stand(meter, "spend_per_month", NOON + 36 * HOUR_MS)[0]).toBe(0);
  expect(meter.save(NOON + 36 * HOUR_MS)).toEqual({ tallies: [], held: [], released: [] });
});

test("a reply waits for its settlement only where the next request could be denied", () => {
  const urgent = (limits: Limits) => new Meter().admit(claim(1, limits), NOON);
  expect(urgent({ concurrent: 100 })).toMatchObject({ urgent: true });
  expect(urgent({ tokens_per_day: 15 })).toMatchObject({ urgent: true });
  expect(urgent({ tokens_per_day: 1000, requests_per_minute: 1 })).toMatchObject({ urgent: false });
});

test("a team holds a bounded number of reservations", () => {
  const meter = new Meter();
  for (let id = 0; id < MAX_HELD; id++) meter.admit(claim(id, null), NOON);
  expect(meter.admit(claim(MAX_HELD, null), NOON).denial).toMatchObject({ name: "concurrent", limit: MAX_HELD });
});

test("no minute sees more than the limit, and a denied request passes after just the wait that it was told", async () => {
  const gaps = fc.array(fc.integer({ min: 0, max: 25_000 }), { maxLength: 80, size: "max" });
  const property = fc.property(fc.integer({ min: 1, max: 6 }), gaps, (limit, gapsMs) => {
    const meter = new Meter();
    const passed: number[] = [];
    let now = NOON;
    for (const [id, gapMs] of gapsMs.entries()) {
      now += gapMs;
      const asked = claim(id, { requests_per_minute: limit });
      const { denial } = meter.admit(asked, now);
      if (denial) {
        expect(restarted(meter, now).admit(asked, now + denial.waitMs - 1).denial).not.toBeNull();
        expect(restarted(meter, now).admit(asked, now + denial.waitMs).denial).toBeNull();
      } else {
        passed.push(now);
      }
      expect(passed.filter((at) => at > now - MINUTE_MS).length).toBeLessThanOrEqual(limit);
    }
  });
  await fc.assert(property, { seed: 7, numRuns: 100 });
});

test("through repeats, delays and restarts, each request is charged its fullest settlement once and nothing stays held", async () => {
  const id = fc.nat(7);
  const step = fc.oneof(
    fc.record({ kind: fc.constant("admit"), id }),
    fc.record({ kind: fc.constant("settle"), id, tokens: fc.nat(10), state: fc.constantFrom("continues", "ended") }),
    fc.record({ kind: fc.constant("renew"), id, offer: fc.integer({ min: 1, max: 2 }) }),
    fc.record({ kind: fc.constant("wait"), ms: fc.nat(LEASE_MS) }),
    fc.record({ kind: fc.constant("restart") }),
  );
  const property = fc.property(fc.array(step, { maxLength: 120, size: "max" }), (steps) => {
    let meter = new Meter();
    let now = NOON;
    const charged = new Map<number, number>();
    const total = (): number => [...charged.values()].reduce((sum, tokens) => sum + tokens, 0);
    for (const each of steps) {
      if (each.kind === "admit" && !charged.has(each.id)) {
        const asked = claim(each.id, { concurrent: 2 }, { key: `k${each.id % 2}`, teamLimits: { tokens_per_day: 45 } });
        const { denial, standings } = meter.admit(asked, now);
        if (denial) continue;
        charged.set(each.id, 0);
        for (const { used, reserved, limit } of standings) expect(used + reserved).toBeLessThanOrEqual(limit);
        expect(meter.admit(asked, now)).toMatchObject({ denial: null, standings });
      } else if (each.kind === "settle") {
        meter.settle(ending(each.id, each.tokens, { state: each.state }), now);
        if (charged.has(each.id)) charged.set(each.id, Math.max(charged.get(each.id)!, each.tokens));
      } else if (each.kind === "renew") meter.renew([`r${each.id}`, each.offer], now);
      else if (each.kind === "wait") now += each.ms;
      else if (each.kind === "restart") meter = restarted(meter, now);
      expect(stand(meter, "tokens_per_day", now, WHOLE_TEAM)[0]).toBe(total());
    }
    expect(stand(meter, "spend_per_month", now + LEASE_MS, WHOLE_TEAM)).toEqual([total(), 0]);
    expect(stand(meter, "concurrent", now + LEASE_MS, WHOLE_TEAM)).toEqual([0, 0]);
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});
