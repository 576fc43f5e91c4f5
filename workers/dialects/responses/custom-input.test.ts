import * as fc from "fast-check";
import { expect, test } from "vitest";
import { CustomInput, wrapInput } from "./custom-input.ts";

function unwrap(sent: string, size: number): string[] {
  const input = new CustomInput();
  const pieces: string[] = [];
  for (let at = 0; at < sent.length; at += size) pieces.push(input.push(sent.slice(at, at + size)));
  return [...pieces, input.end()];
}

test("any text comes back in whole characters, however it is escaped and cut", async () => {
  const text = fc.string({ unit: fc.constantFrom("a", "u", "0", '"', "\\", "\n", "\u0001", "é", "😀", "}") });
  const ascii = (json: string) =>
    json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  const property = fc.property(text, fc.boolean(), fc.integer({ min: 1, max: 20 }), (input, escaped, size) => {
    const pieces = unwrap(escaped ? ascii(wrapInput(input)) : wrapInput(input), size);
    expect(pieces.join("")).toBe(input);
    expect(pieces.every((piece) => piece.isWellFormed())).toBe(true);
  });
  await fc.assert(property, { seed: 6, numRuns: 300 });
});

test.each([
  ['{\n  "input": "spaced"\n}', "spaced"],
  ['{"input":"cut sho', "cut sho"],
  ['{"input":"a \\d stays"}', "a \\d stays"],
  ['{"why":"x","input":"second"}', "second"],
  ['{"patch":"renamed"}', "renamed"],
  ['{"a":1,"b":2}', '{"a":1,"b":2}'],
  ["*** Begin Patch", "*** Begin Patch"],
])("%j gives %j", (sent, input) => {
  for (const size of [1, 100]) expect(unwrap(sent, size).join("")).toBe(input);
});
