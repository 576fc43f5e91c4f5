import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MIB } from "../../schema/units.ts";
import { scratchFolder } from "../models/testing/scratch-context.ts";
import { EngineLog, logPath } from "./engine-log.ts";
import { VLLM_PROTOCOL } from "./vllm-protocol.ts";

function logOf(lines: string[], folder = scratchFolder()): EngineLog {
  const log = new EngineLog(join(folder, "m.log"), VLLM_PROTOCOL.causes);
  for (const line of lines) log.add(line);
  log.close();
  return log;
}

test("the cause is the first exception, not a warning before it or the summary after it", () => {
  const log = logOf([
    "WARNING 01-01 00:00:00 [importing.py:1] ImportError: no triton",
    "\x1b[0;36m(EngineCore pid=7)\x1b[0m ERROR 01-01 00:00:00 [core.py:1] RuntimeError: Failed to find C compiler.",
    ...Array.from({ length: 500 }, () => "(APIServer pid=6)   File x.py"),
    "(APIServer pid=6) RuntimeError: Engine core initialization failed. See root cause above.",
  ]);
  expect(log.cause).toBe("RuntimeError: Failed to find C compiler.");
});

test("the last line stands in for an unknown cause, but not once the engine has served", () => {
  const log = logOf(["one", "two", ""]);
  expect(log.cause).toBe("two");
  log.serving();
  expect(log.cause).toBe("");
});

test("a log is two files of bounded size", () => {
  const folder = scratchFolder();
  logOf(Array(5000).fill("x".repeat(2000)), folder);
  expect(readdirSync(folder)).toEqual(["m.log", "m.log.1"]);
  expect(statSync(join(folder, "m.log.1")).size).toBeLessThan(4.01 * MIB);
});

test("every model has a file of its own inside the folder", () => {
  const paths = ["a/b", "a:b", "a-b", "A-b", "../../x"].map((model) => logPath("/data", model).toLowerCase());
  expect(new Set(paths).size).toBe(5);
  for (const path of paths) expect(path).toMatch(/^\/data\/logs\/[\w-]+\.log$/);
});
