import * as fc from "fast-check";
import { beforeAll, expect, test, vi } from "vitest";
import { PERIOD_USE } from "../../coordinator/ledger/logged-use.ts";
import { DAY_MS, HOUR_MS } from "../../coordinator/ledger/periods.ts";
import { batchesOf, RecordStore } from "../../coordinator/ledger/record-store.ts";
import { type RecordFilter, usageQuery } from "../../schema/usage.ts";
import { draftAt, recordFor } from "../../test/stand-ins/records.ts";
import { asD1 } from "../../test/stand-ins/sqlite-d1.ts";
import { pageQuery } from "./page-query.ts";
import type { Query, Reach } from "./selection.ts";
import { planUsage } from "./usage-query.ts";
import { sumsOf } from "./usage-sums.ts";

vi.mock("cloudflare:workers", () => ({ DurableObject: class {} }));

const START = Date.UTC(2026, 0, 1);
const NOW = START + 5 * DAY_MS;
const iso = (at: number): string => new Date(at).toISOString();

// Five at each time, so that pages end among equal times.
const RECORDS = Array.from({ length: 600 }, (_, n) => {
  const terms = {
    team: `team_${n % 2}`,
    user: n % 3 ? `user_${n % 3}` : undefined,
    prices: { input: 1e6, output: 1e6 },
  };
  const draft = draftAt(START + Math.floor(n / 5) * HOUR_MS, n, terms, `key_${n % 7}`);
  return recordFor(draft, { model: `m${n % 4}`, completionTokens: n, status: n % 11 ? 200 : 502 });
});
const database = asD1();

beforeAll(async () => {
  for (const batch of batchesOf(RECORDS)) await new RecordStore(database).write(batch);
});

const run = ({ sql, values }: Query): any[] => database.sqlite.prepare(sql).all(...values);
const planOf = ({ sql, values }: Query): string =>
  run({ sql: `explain query plan ${sql}`, values })
    .map(({ detail }) => detail)
    .join("\n");

const filters: fc.Arbitrary<RecordFilter> = fc.record(
  {
    key: fc.constantFrom("key_1", "key_none"),
    team: fc.constant("team_1"),
    model: fc.constantFrom("m1", "m2"),
    outcome: fc.constantFrom("ok", "failed"),
    from: fc.nat(50).map((hours) => iso(START + hours * HOUR_MS)),
    to: fc.nat(60).map((hours) => iso(START + (51 + hours) * HOUR_MS)),
  },
  { requiredKeys: [] },
);
const reaches = fc.constantFrom<Reach>("all", { user: "user_1" }, { user: null }, { teams: ["team_0"] });

function matching({ key, team, model, outcome, from = "0", to = "9" }: RecordFilter, reach: Reach) {
  return RECORDS.filter((record) => {
    const seen =
      reach === "all" ||
      ("teams" in reach ? reach.teams.includes(record.team_id) : reach.user && reach.user === record.user_id);
    const pairs = [
      [key, record.key_id],
      [team, record.team_id],
      [model, record.model],
      [outcome, record.outcome],
    ];
    return (
      seen && pairs.every(([asked, own]) => !asked || asked === own) && iso(record.at) >= from && iso(record.at) < to
    );
  });
}

test("pages give each matching record once, newest first", async () => {
  const property = fc.property(filters, reaches, fc.integer({ min: 3, max: 40 }), (filter, reach, limit) => {
    const ids: string[] = [];
    for (let page = [{}]; page.length > 0; ids.push(...page.map(({ id }: any) => id))) {
      page = run(pageQuery({ filter, reach, cursor: ids.at(-1), limit, columns: "id" }));
    }
    expect(ids).toEqual(
      matching(filter, reach)
        .map(({ id }) => id)
        .reverse(),
    );
  });
  await fc.assert(property, { seed: 7, numRuns: 150 });
});

test("usage equals the sum of its records, for any range, interval and grouping", async () => {
  const shapes = fc.record(
    { interval: fc.constantFrom("hour", "day"), group_by: fc.constantFrom("key", "model,user,outcome") },
    { requiredKeys: [] },
  );
  const property = fc.property(filters, reaches, shapes, (filter, reach, shape) => {
    const plan = planUsage(usageQuery.parse({ ...filter, ...shape }), reach, NOW);
    const records = matching({ ...filter, from: iso(plan.from), to: iso(plan.to) }, reach);
    expect(sumsOf(run(plan))).toMatchObject({
      requests: records.length,
      errors: records.filter(({ status }) => status !== 200).length,
      cost: records.reduce((sum, { cost }) => sum + cost, 0),
      ...(records.length > 0 && { queue_mean_ms: 20, ttft_mean_ms: 80, ttft_p50_ms: 75 }),
    });
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

test("no page and no summary scans the records or the rollups", async () => {
  const property = fc.property(filters, reaches, (filter, reach) => {
    const page = planOf(pageQuery({ filter, reach, cursor: RECORDS[9]!.id, limit: 100, columns: "*" }));
    expect(page).toMatch(
      /SEARCH requests USING (INDEX \w+ \(|COVERING INDEX requests_by_series \(series=\? AND )id>\? AND id<\?\)/,
    );
    const summary = planOf(planUsage(usageQuery.parse({ ...filter, group_by: "model" }), reach, NOW));
    expect(summary).toContain("SEARCH usage USING PRIMARY KEY (span=? AND at>? AND at<?)");
    expect(page + summary).not.toMatch(/SCAN (requests|usage)\b/);
  });
  await fc.assert(property, { seed: 7, numRuns: 50 });
  const budget = planOf({ sql: PERIOD_USE, values: [] });
  expect(budget).toMatch(/request_series_by_name \(team_id=\?\).*PRIMARY KEY \(span=\? AND at=\? AND series=\?\)/s);
});
