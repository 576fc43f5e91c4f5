import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { KeyCache, MAX_CACHED_KEYS, OUTAGE_GRACE_MS } from "./key-cache.ts";

function cacheOver(first: (key: string) => Promise<string | null>) {
  const read = vi.fn(first);
  const cache = new KeyCache<string, null>({ read: (_, key) => read(key), behind() {} });
  return { read, cache, get: (key = "key") => cache.get(null, key) };
}

const never = () => new Promise<never>(() => {});

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test("a key in use is answered with no promise, and read once in 2 s", async () => {
  const { read, get } = cacheOver(async () => "caller");
  await get();
  for (let tick = 0; tick < 100; tick++) {
    await vi.advanceTimersByTimeAsync(100);
    expect(get()).toBe("caller");
  }
  expect(read).toHaveBeenCalledTimes(6);
});

test("requests that come together after a pause share one read, and get what it found", async () => {
  const { read, get } = cacheOver(async () => "old");
  await get();
  await vi.advanceTimersByTimeAsync(4000);
  read.mockResolvedValue("new");
  const answers = Promise.all([get(), get(), get()]);
  await vi.advanceTimersByTimeAsync(10);
  expect(await answers).toEqual(["new", "new", "new"]);
  expect(read).toHaveBeenCalledTimes(2);
});

test("a hung database costs a known key one second, once, and honours it only through the grace", async () => {
  const { read, get } = cacheOver(async () => "caller");
  await get();
  const graceEndsAt = Date.now() + OUTAGE_GRACE_MS;
  await vi.advanceTimersByTimeAsync(60_000);
  read.mockImplementation(never);
  const first = get();
  await vi.advanceTimersByTimeAsync(1020);
  expect(await first).toBe("caller");
  for (; Date.now() < graceEndsAt; await vi.advanceTimersByTimeAsync(500)) expect(get()).toBe("caller");
  read.mockRejectedValue(new Error("down"));
  await expect(get()).rejects.toThrow("down");
});

test("a read that began before a revocation does not bring the key back", async () => {
  const slow = Promise.withResolvers<string>();
  const { read, cache, get } = cacheOver(() => slow.promise);
  const early = get();
  cache.forget(() => true);
  slow.resolve("caller");
  await early;
  read.mockResolvedValue(null);
  expect(await get()).toBeNull();
});

test("forgetting one key keeps the others, and the cache is bounded", async () => {
  const { cache, get } = cacheOver(async (key) => key);
  for (let index = 0; index <= MAX_CACHED_KEYS; index++) await get(String(index));
  cache.forget((value) => value === "2");
  expect(["0", "1", "2", "3"].map((key) => get(key) instanceof Promise)).toEqual([true, false, true, false]);
});
