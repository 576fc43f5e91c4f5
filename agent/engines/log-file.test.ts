import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { logPage } from "../../schema/host-care.ts";
import { MIB } from "../../schema/units.ts";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { LogFile, logPath, readLaneLog, removeLaneLog } from "./log-file.ts";

/** As one engine's life: it opens the log, writes numbered lines of 2000 bytes, and closes it. */
function write(dataDir: string, from: number, to: number): void {
  const file = new LogFile(logPath(dataDir, "m"));
  for (let at = from; at < to; at++) file.write(`${at} é`.padEnd(1998));
  file.close();
}

function follow(dataDir: string, after: number) {
  const pages = [logPage.parse(readLaneLog(dataDir, "m", after))];
  while (pages.at(-1)!.more) pages.push(readLaneLog(dataDir, "m", pages.at(-1)!.cursor));
  const numbers = pages.flatMap(({ lines }) => lines.map((line) => Number.parseInt(line, 10)));
  return { numbers, gap: pages[0]!.gap, cursor: pages.at(-1)!.cursor };
}

const range = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => from + at);

test("a cursor gives each line once, through a restart and a rotation", () => {
  const dataDir = scratchFolder();
  expect(readLaneLog(dataDir, "m", null)).toEqual({ lines: [], cursor: 0, gap: false, more: false });
  write(dataDir, 0, 2000);
  const tail = readLaneLog(dataDir, "m", null);
  expect(tail.lines.map((line) => Number.parseInt(line, 10))).toEqual(range(1968, 2000));
  write(dataDir, 2000, 2200);
  write(dataDir, 2200, 2300);
  const { numbers, gap, cursor } = follow(dataDir, tail.cursor);
  expect([numbers, gap]).toEqual([range(2000, 2300), false]);
  expect(readLaneLog(dataDir, "m", cursor)).toEqual({ lines: [], cursor, gap: false, more: false });
});

test("a log is two files of bounded size, and a reader that fell behind or lost its log is told", () => {
  const dataDir = scratchFolder();
  write(dataDir, 0, 5000);
  expect(readdirSync(join(dataDir, "logs"))).toEqual(["m.log", "m.log.1"]);
  expect(statSync(join(dataDir, "logs", "m.log.1")).size).toBeLessThan(4.01 * MIB);
  const { numbers, gap, cursor } = follow(dataDir, 0);
  expect([numbers, gap]).toEqual([range(2098, 5000), true]);
  removeLaneLog(dataDir, "m");
  write(dataDir, 0, 1);
  expect(follow(dataDir, cursor)).toMatchObject({ numbers: [0], gap: true });
});

test("every model has a file of its own inside the folder", () => {
  const paths = ["a/b", "a:b", "a-b", "A-b", "../../x"].map((model) => logPath("/data", model).toLowerCase());
  expect(new Set(paths).size).toBe(5);
  for (const path of paths) expect(path).toMatch(/^\/data\/logs\/[\w-]+\.log$/);
});
