import { execFileSync } from "node:child_process";
import { expect, onTestFinished, test, vi } from "vitest";
import { shellWord } from "../../schema/install.ts";
import { printJson, printTable } from "./terminal-text.ts";

const HOSTILE = "a\x1b[2J\x9b31m\nb\u202e\x7f";

function printed(print: () => void): string[] {
  const log = vi.spyOn(console, "log").mockImplementation(() => {});
  onTestFinished(() => log.mockRestore());
  print();
  return log.mock.calls.map(([line]) => line);
}

test("a table cell cannot steer the terminal or add a line", () => {
  expect(printed(() => printTable([[HOSTILE, "c"]]))).toEqual(["a\uFFFD[2J\uFFFD31m b\uFFFD\uFFFD  c"]);
});

test("JSON escapes every control character and loses none", () => {
  const [json = ""] = printed(() => printJson([HOSTILE]));
  expect(json).toMatch(/^[\n -~]+$/);
  expect(JSON.parse(json)).toEqual([HOSTILE]);
});

test.each(["plain", "", "it's", '"$HOME" `id` \\ ! * ~', "http://[::1]:8787"])("the shell reads %j back", (word) => {
  expect(execFileSync("/bin/sh", ["-c", `printf '<%s>' ${shellWord(word)}`], { encoding: "utf8" })).toBe(`<${word}>`);
});
