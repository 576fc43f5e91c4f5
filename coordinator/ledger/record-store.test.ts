import { DatabaseSync } from "node:sqlite";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { DEFAULT_RETENTION } from "../../schema/usage.ts";
import { draftAt, recordFor } from "../../test/stand-ins/records.ts";
import { asD1, migrate } from "../../test/stand-ins/sqlite-d1.ts";
import { contentOf, type Entry } from "./entries.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "./periods.ts";
import { itemOf, readTotals, recordsAfter } from "./read-log.ts";
import { batchesOf, RecordStore } from "./record-store.ts";
import { sweepChunk } from "./retention.ts";

const AT = Date.UTC(2026, 0, 1);

async function write(database: any, entries: Entry[]): Promise<void> {
  const store = new RecordStore(database);
  for (const batch of batchesOf(entries)) await store.write(batch);
}

function rows({ sqlite }: any, sql: string): any[] {
  return sqlite.prepare(sql).all();
}

test("however writers race and repeat, the fullest record of each request stands, and every rollup counts it once", async () => {
  const record = fc
    .record({ id: fc.nat(5), offer: fc.integer({ min: 1, max: 2 }), tokens: fc.nat(3) })
    .map(({ id, offer, tokens }) =>
      recordFor(draftAt(AT + id * 11 * HOUR_MS, id, { offer, prices: { input: 1e6, output: 3e6 } }), {
        ...{ provider: `p${offer}`, completionTokens: tokens, status: tokens % 2 ? 200 : 499 },
      }),
    );
  const writers = fc.array(fc.array(fc.array(record, { minLength: 1, maxLength: 4 }), { maxLength: 3 }), {
    maxLength: 3,
  });
  const property = fc.asyncProperty(writers, async (batchesByWriter) => {
    const database = asD1();
    await Promise.all(
      batchesByWriter.map(async (batches) => {
        const store = new RecordStore(database);
        for (const batch of batches) await store.write(batch).catch(() => store.write(batch));
      }),
    );
    const best = new Map(
      batchesByWriter
        .flat(2)
        .toSorted((a, b) => a.rank - b.rank)
        .map((each) => [each.id, each]),
    );
    const expected = [...best.values()].sort((a, b) => a.at - b.at);
    expect(rows(database, "select * from requests order by id")).toMatchObject(expected);
    for (const span of [MINUTE_MS, HOUR_MS, DAY_MS, 0]) {
      const summed = `select coalesce(at - at % ${span}, 0) as at, series, count(*) as requests, sum(cost) as cost,
        count(*) as ttft_2 from requests group by 1, 2`;
      const rolled = `select at, series, requests, cost, ttft_2 from usage
        where span = ${span} and (requests or cost or ttft_2) order by 1, 2`;
      expect(rows(database, rolled)).toEqual(rows(database, summed));
    }
  });
  await fc.assert(property, { seed: 7, numRuns: 60 });
});

test("the live socket's reader gives what was written since its mark, however old the request", async () => {
  const database = asD1();
  await write(database, [recordFor(draftAt(AT, 0))]);
  const { mark, items } = await recordsAfter(database, null);
  expect(items).toEqual([]);
  await write(database, [recordFor(draftAt(AT - HOUR_MS, 1))]);
  const news = await recordsAfter(database, mark);
  expect(news).toMatchObject({ items: [{ id: draftAt(AT - HOUR_MS, 1).id }], more: false });
  expect(await recordsAfter(database, news.mark)).toEqual({ mark: news.mark, items: [], more: false });
});

test("retention deletes in chunks, content sooner than records, and lowers no total", async () => {
  const database = asD1();
  const records = Array.from({ length: 1500 }, (_, serial) => recordFor(draftAt(AT, serial)));
  const recent = [0, 1].map((serial) => recordFor(draftAt(AT + 8 * DAY_MS, serial)));
  await write(database, [...records, ...recent, ...recent.map(({ id }) => contentOf(id, "prompt", "secret"))]);
  const totals = await readTotals(database);
  const left = () => ["requests", "request_contents"].map((table) => rows(database, `select 1 from ${table}`).length);
  const sweep = (change: object) => sweepChunk(database, { ...DEFAULT_RETENTION, ...change }, AT + 10 * DAY_MS);
  expect([await sweep({}), ...left()]).toEqual([false, 1502, 2]);
  expect([await sweep({ max_contents: 1 }), ...left()]).toEqual([false, 1502, 1]);
  expect([await sweep({ record_days: 5 }), ...left()]).toEqual([true, 502, 1]);
  expect([await sweep({ record_days: 5, content_days: 1 }), ...left()]).toEqual([false, 2, 0]);
  expect([await sweep({ max_records: 1 }), ...left()]).toEqual([false, 1, 0]);
  expect(rows(database, "select distinct span from usage order by 1").map(({ span }) => span)).toEqual([
    0,
    HOUR_MS,
    DAY_MS,
  ]);
  expect(await readTotals(database)).toEqual(totals);
  expect(totals).toMatchObject([
    { requests: 1502, ttft: { sumMs: 80 * 1502, counts: [0, 0, 1502, 0, 0, 0, 0, 0, 0, 0, 0] } },
  ]);
});

test("records from before there were teams are kept, and rolled up as new ones would be", async () => {
  const records = [200, 200, 499, 429, 404, 502].map((status, serial) => {
    const draft = draftAt(AT + serial * 7 * HOUR_MS, serial, { team: "team_default" });
    const record = recordFor(draft, { status, firstTokenAt: draft.at + 25 * 6 ** serial });
    return status === 404 ? { ...record, model: null, provider: null, queue_ms: null, ttft_ms: null } : record;
  });
  const sqlite = migrate(new DatabaseSync(":memory:"), (file) => file < "0002");
  const columns = rows({ sqlite }, "pragma table_info(requests)").map(({ name }) => name);
  const insert = sqlite.prepare(`insert into requests values (${columns.map(() => "?").join(", ")})`);
  for (const record of records) insert.run(...columns.map((name) => (record as any)[name]));
  const [old, fresh] = [asD1(migrate(sqlite, (file) => file > "0002")), asD1()];
  await write(fresh, records);
  const rollups = (database: any) =>
    rows(
      database,
      `select *, 0 as id, 0 as series from usage join request_series s on s.id = series
      where span != ${MINUTE_MS} order by span, at, status`,
    );
  expect(rollups(old)).toEqual(rollups(fresh));
  const kept = rows(
    old,
    "select r.* from requests r join request_series s on s.id = series and s.status = r.status order by r.id",
  );
  expect(kept.map(itemOf)).toMatchObject(records.map(({ id, outcome }) => ({ id, outcome, team_id: "team_default" })));
});
