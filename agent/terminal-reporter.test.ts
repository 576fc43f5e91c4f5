import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { terminalReporter } from "./terminal-reporter.ts";

const CLEAR = "\r\x1b[2K";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function setUp(terminal: { isTTY?: boolean; columns?: number } = {}) {
  const written: string[] = [];
  return { written, reporter: terminalReporter({ ...terminal, write: (text) => written.push(text) }) };
}

test("a log gets a plain line every few seconds, with a speed that leaves out the resumed part", () => {
  const { written, reporter } = setUp();
  const task = reporter.task("Downloading m", { total: 2e9, unit: "bytes" });
  task.advance(1e9);
  task.advance(1.05e9);
  vi.advanceTimersByTime(5000);
  task.advance(2e9);
  task.finish();
  task.finish();
  expect(written).toEqual([
    "Downloading m (2.0 GB)\n",
    "Downloading m: 1.1 GB of 2.0 GB, 10 MB/s, 1m 35s left\n",
    "Downloading m: 2.0 GB in 5s\n",
  ]);
  expect(vi.getTimerCount()).toBe(0);
});

test("a terminal gets a bar, which stays below the messages", () => {
  const { written, reporter } = setUp({ isTTY: true, columns: 80 });
  reporter.task("Building", { total: 100, unit: "percent" }).advance(50);
  vi.advanceTimersByTime(2000);
  reporter.warn("slow");
  expect(written.slice(-2)).toEqual([
    `${CLEAR}Warning: slow\n`,
    `${CLEAR}Building [##########----------] 50%, 2s so far`,
  ]);
});

test.each([10, 40, 80])("the bar never wraps at %i columns", (columns) => {
  const { written, reporter } = setUp({ isTTY: true, columns });
  reporter.task("x".repeat(200), { total: 5e9, unit: "bytes" }).advance(1e9);
  reporter.task("other", { total: null, unit: "bytes" });
  vi.advanceTimersByTime(1000);
  expect(Math.max(...written.map((line) => line.length - CLEAR.length))).toBe(columns - 1);
});

test("a message cannot steer the terminal or forge a line", () => {
  const { written, reporter } = setUp();
  reporter.info("a\x1b[2J\r\nb\x9b\u202e");
  expect(written).toEqual(["a\uFFFD[2J b\uFFFD\uFFFD\n"]);
});
