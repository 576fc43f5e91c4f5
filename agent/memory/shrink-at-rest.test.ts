import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

/** In a process of its own, whose heap nothing else stirs. It serves for three looks, and then drops what it held. */
const PROGRAM = `
import { constants } from "node:perf_hooks";
import { shrinkAtRest } from ${JSON.stringify(new URL("./shrink-at-rest.ts", import.meta.url).href)};
const usedMb = () => process.memoryUsage().heapUsed / 1e6;
let burst = Array.from({ length: 1e6 }, (_, index) => ({ index }));
const heldMb = usedMb();
let looks = 0;
const isServing = () => {
  if (++looks > 3) burst = null;
  return burst !== null;
};
new PerformanceObserver((list) => {
  if (!list.getEntries().some(({ detail }) => detail.flags & constants.NODE_PERFORMANCE_GC_FLAGS_FORCED)) return;
  console.log(JSON.stringify({ looks, freedMb: heldMb - usedMb() }));
  process.exit();
}).observe({ type: "gc" });
shrinkAtRest(isServing, new AbortController().signal, 20);
setInterval(() => {}, 1000);
`;

test("what a burst left is collected at rest, and not while a request runs", () => {
  const args = ["--input-type=module", "--eval", PROGRAM];
  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: "utf8", timeout: 60_000 });
  expect(stdout, stderr).not.toBe("");
  const { looks, freedMb } = JSON.parse(stdout);
  expect(looks).toBeGreaterThan(3);
  expect(freedMb).toBeGreaterThan(20);
});
