import * as fc from "fast-check";
import { expect, test } from "vitest";
import { apply, diff } from "./patch.ts";

// Few keys and short arrays, so that two values overlap; and keys that every object inherits.
const key = fc.constantFrom("a", "b", "0", "length", "__proto__", "constructor");
const { json } = fc.letrec<{ json: unknown }>((tie) => ({
  json: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom(null, true, 0, 1, "", "x"),
    fc.array(tie("json"), { maxLength: 2 }),
    fc.array(fc.tuple(key, tie("json")), { maxLength: 4 }).map(Object.fromEntries),
  ),
}));

/** As text with sorted keys, since matchers pass over a key called "__proto__". */
const canonical = (value: unknown): string =>
  JSON.stringify(value, (_, each) => (each && typeof each === "object" && !Array.isArray(each) ? sorted(each) : each));
const sorted = (object: object) => Object.fromEntries(Object.entries(object).sort(([a], [b]) => (a < b ? -1 : 1)));

test("patches that have crossed the wire rebuild each value in turn, and change nothing in place", async () => {
  const property = fc.property(fc.array(json, { minLength: 2, maxLength: 5 }), (values) => {
    let copy = values[0];
    for (const [index, next] of values.slice(1).entries()) {
      const patch = diff(values[index], next);
      const [old, text] = [copy, canonical(copy)];
      expect(patch === null).toBe(text === canonical(next));
      if (patch) copy = apply(copy, JSON.parse(JSON.stringify(patch)));
      expect([canonical(copy), canonical(old)]).toEqual([canonical(next), text]);
    }
  });
  await fc.assert(property, { seed: 8, numRuns: 2000 });
});

test("a patch names only what changed, and the rest stays the same objects", () => {
  const before = { h1: { lanes: [{ running: 0 }, { running: 1 }] }, h2: { lanes: [] }, h3: {} };
  const patch = diff(before, { h1: { lanes: [{ running: 0 }, { running: 2 }] }, h2: { lanes: [] } });
  expect(patch).toEqual({ h1: { lanes: { 1: { running: [2] } } }, h3: [] });
  const after = apply(before, patch!);
  expect(after.h2).toBe(before.h2);
  expect(after.h1.lanes[0]).toBe(before.h1.lanes[0]);
});
