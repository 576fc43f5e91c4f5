import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { draftAt, recordFor } from "../../test/stand-ins/records.ts";
import { asD1 } from "../../test/stand-ins/sqlite-d1.ts";
import { RequestLog } from "./request-log.ts";

beforeEach(() => {
  vi.useFakeTimers();
  vi.spyOn(console, "error").mockImplementation(() => {});
});
afterEach(() => void vi.useRealTimers().restoreAllMocks());

/** A log whose D1 commits each batch of records, and then never answers, until `mend` is called. */
function logWithSilentD1() {
  const spooled = new Map<string, unknown>();
  const storage: any = {
    sql: { databaseSize: 0 },
    kv: {
      put: spooled.set.bind(spooled),
      delete: spooled.delete.bind(spooled),
      list: ({ limit }: any) => [...spooled].slice(0, limit),
    },
    getAlarm: async () => null,
    setAlarm: vi.fn(),
  };
  const database = asD1();
  const count = () =>
    database.sqlite.prepare("select coalesce(sum(requests), 0) as n from usage where span = 0").get().n;
  const { batch } = database;
  database.batch = async (statements: unknown[]) => {
    const results = await batch(statements);
    return count() > 0 ? new Promise(() => {}) : results;
  };
  return {
    log: new RequestLog(storage, database),
    storage,
    spooled,
    count,
    mend: () => Object.assign(database, { batch }),
  };
}

test("a write whose answer is lost is spooled, is then safe, and counts once when it is repeated", async () => {
  const { log, storage, spooled, count, mend } = logWithSilentD1();
  const safe = vi.fn();
  log.add(recordFor(draftAt(1e12, 0)), safe);
  await vi.advanceTimersByTimeAsync(9000);
  expect(safe).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(2000);
  expect([safe.mock.calls.length, spooled.size, storage.setAlarm.mock.calls.length]).toEqual([1, 1, 1]);
  mend();
  await vi.advanceTimersByTimeAsync(5000);
  await log.catchUp();
  expect([spooled.size, count()]).toEqual([0, 1]);
});

test("what piles up behind a slow write goes to the spool, and all of it arrives", async () => {
  const { log, spooled, count, mend } = logWithSilentD1();
  for (let serial = 0; serial < 12_000; serial++) log.add(recordFor(draftAt(1e12, serial)));
  expect(spooled.size).toBeGreaterThan(0);
  mend();
  await log.flush();
  await log.catchUp();
  expect([spooled.size, count()]).toEqual([0, 12_000]);
});

test("a record for which the spool has no room is never called safe", async () => {
  const { log, storage, spooled } = logWithSilentD1();
  storage.sql.databaseSize = 2 ** 30;
  const safe = vi.fn();
  log.add(recordFor(draftAt(1e12, 0)), safe);
  await vi.advanceTimersByTimeAsync(20_000);
  expect([safe.mock.calls.length, spooled.size]).toEqual([0, 0]);
  expect(console.error).toHaveBeenCalledWith(expect.stringContaining("the spool is full"));
});
