import { expect, test } from "vitest";
import { StallWatch } from "./stall-watch.ts";

const NOTHING = { progress: null, streamed: false, completed: 0 };

test.each([{ progress: 1 }, { streamed: true }, { completed: 1 }])("%j is progress", (evidence) => {
  const watch = new StallWatch();
  expect(watch.observe(NOTHING, 1000)).toBe(1000);
  expect(watch.observe({ ...NOTHING, ...evidence }, 2000)).toBe(0);
});

test("a counter that goes missing and returns unchanged is not", () => {
  const watch = new StallWatch();
  const stalls = [7, null, 7].map((progress, at) => watch.observe({ ...NOTHING, progress }, at * 1000));
  expect(stalls).toEqual([0, 1000, 2000]);
});

test("a stall adds up over requests that give up, without the idle time between them", () => {
  const watch = new StallWatch();
  watch.observe(NOTHING, 1000);
  watch.resume(60_000);
  expect(watch.observe(NOTHING, 61_000)).toBe(2000);
});
