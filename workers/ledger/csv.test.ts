import { parse } from "csv-parse/sync";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { csvLine } from "./csv.ts";

test("text keeps its cell, and begins no formula whichever delimiter a spreadsheet takes", async () => {
  const text = fc.string({ unit: fc.constantFrom(...'=+-@＝;,"\t\r\n a'), maxLength: 12 });
  const property = fc.property(text, (cell) => {
    const line = csvLine([1, cell, null]);
    const [[, read, last]] = parse(line, { record_delimiter: "\r\n" });
    expect([read.replaceAll("'", ""), last]).toEqual([cell, ""]);
    for (const piece of [read, ...line.split(/[;\t\r\n]/)]) expect(piece).not.toMatch(/^[\s"]*[=+\-@＝]/);
  });
  await fc.assert(property, { seed: 7, numRuns: 1000 });
});

test("numbers and plain names are left alone", () => {
  expect(csvLine([-5, "team/llama-3:8b", undefined])).toBe("-5,team/llama-3:8b,\r\n");
});
