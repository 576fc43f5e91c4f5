import * as fc from "fast-check";
import { expect, test } from "vitest";
import { ByteBudget, type Lease } from "./byte-budget.ts";

const LIMITS = { totalBytes: 100, largeBytes: 60, largeAboveBytes: 10, maxWaiting: 3 };

test("large leases are granted in turn, small ones pass them, and the line is bounded", () => {
  const budget = new ByteBudget(LIMITS);
  const [first, second, third] = [50, 50, 11].map((bytes) => budget.request(bytes, 0, 9000)!) as [Lease, Lease, Lease];
  expect(budget.request(11, 0, 9000)).toBeNull();
  expect([first, second, third].map((lease) => budget.claim(lease, 0))).toEqual([true, false, false]);
  expect(Array.from({ length: 6 }, () => budget.request(10, 0, 9000) !== null)).toEqual([
    ...Array(5).fill(true),
    false,
  ]);
  budget.release(first);
  expect([third, second].map((lease) => budget.claim(lease, 0))).toEqual([false, true]);
});

test("whatever is released twice, resized or forgotten, all of the room comes back and no more", async () => {
  const step = fc.tuple(fc.constantFrom("request", "claim", "resize", "release"), fc.nat(60), fc.nat());
  await fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
      const budget = new ByteBudget(LIMITS);
      const leases: (Lease | null)[] = [];
      for (const [does, bytes, which] of steps) {
        const lease = leases[which % leases.length];
        if (does === "request") leases.push(budget.request(bytes, 0, 5000));
        else if (lease && does === "claim") budget.claim(lease, 0);
        else if (lease && does === "resize") budget.resize(lease, bytes);
        else if (lease) budget.release(lease);
      }
      expect(budget.claim(budget.request(60, 5000, 9000)!, 5000)).toBe(true);
      const granted = [10, 10, 10, 10, 1].map((bytes) => budget.request(bytes, 5000, 9000) !== null);
      expect(granted).toEqual([true, true, true, true, false]);
    }),
    { seed: 1, numRuns: 300 },
  );
});
