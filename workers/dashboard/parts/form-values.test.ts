import * as fc from "fast-check";
import { expect, test } from "vitest";
import { FormValues, moneyText, pairsText } from "./form-values.ts";

function typed(text: string): FormValues {
  const data = new FormData();
  data.set("field", text);
  return new FormValues(data);
}

test("any amount survives being shown in a field and saved again", async () => {
  const unchanged = (millionths: number) => typed(moneyText(millionths)).money("field") === millionths;
  await fc.assert(fc.property(fc.integer({ min: 0, max: 1e15 }), unchanged), { seed: 1, examples: [[1], [1_100_000]] });
});

test.each(["1,5", "-1", "1e3", "$2", "0.0000001"])("%s is refused as money, by the field's name", (text) => {
  expect(() => typed(text).money("field")).toThrow(expect.objectContaining({ param: "field" }));
});

test("a blank amount is none, and zero is zero", () => {
  expect([typed(" ").money("field"), typed("0").money("field")]).toEqual([undefined, 0]);
});

test("a label's value may hold an equals sign", () => {
  const labels = { site: "lab 2", rule: "a=b" };
  expect(typed(pairsText(labels)).pairs("field")).toEqual(labels);
  expect(() => typed("site=lab\nrack").pairs("field")).toThrow("line 2");
});
