import * as fc from "fast-check";
import { expect, test } from "vitest";
import { cloudError, isClientsFault, verdictOf } from "./cloud-error.ts";

const KEY = 'sk-Qm4v/Tz81"LpXe7RwK+93hx';
const HEADERS = { "x-proxy": "Bearer 7RwKtoken55", "x-region": "eu", "x-account": "4471" };

function read(body: unknown, status: number | null, key = KEY) {
  const text = typeof body === "string" ? body : JSON.stringify({ error: body });
  return cloudError(text, status, { name: "c", target: { key, headers: HEADERS }, restMs: null });
}

test.each<[number | null, object, number, string]>([
  [400, {}, 400, "client"],
  [413, {}, 413, "client"],
  [500, { message: "This model's maximum context length is 8 tokens" }, 400, "client"],
  [null, { code: "context_length_exceeded" }, 400, "client"],
  [400, { code: "model_not_found" }, 502, "blameless"],
  [404, {}, 502, "blameless"],
  [403, { message: "Your input was flagged" }, 502, "blameless"],
  [403, { code: "model_not_found" }, 502, "blameless"],
  [401, {}, 502, "key_refused"],
  [402, {}, 502, "key_refused"],
  [403, {}, 502, "key_refused"],
  [429, {}, 429, "rate_limited"],
  [null, { code: 429 }, 429, "rate_limited"],
  [408, {}, 502, "failed"],
  [529, {}, 502, "failed"],
  [204, {}, 502, "failed"],
  [null, {}, 502, "failed"],
])("status %s with %j becomes %i, and counts as %s", (status, fields, shown, blame) => {
  const error = read({ message: "No", ...fields }, status);
  expect([error.status, isClientsFault(error) ? "client" : verdictOf(error).kind]).toEqual([shown, blame]);
});

test.each([
  [`Bad ${KEY}.`, "Bad [redacted]."],
  [`Bad ${KEY.slice(0, 11)}...`, "Bad [redacted]..."],
  [`Bad ?key=${encodeURIComponent(KEY)}`, "Bad ?key=[redacted]"],
  ["Bad 7RwKtoken55", "Bad[redacted]"],
  ["The queue in eu is full", "The queue in [redacted] is full"],
])("the message %j is shown as %j", (message, shown) => {
  expect(read({ message }, 400).message).toBe(shown);
});

test("a secret is found in any field, behind escapes, and in what is not JSON", () => {
  const escaped = [...KEY].map((each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, "0")}`).join("");
  for (const body of [{ seen: [{ [KEY]: KEY }], account: 4471 }, `{"error":"${escaped}"}`, `<p>${KEY}</p>`]) {
    expect(JSON.stringify(read(body, 400))).not.toMatch(/Qm4v|LpXe|4471/);
  }
});

test("no cut of a long message leaves a telling part of a key", () => {
  fc.assert(
    fc.property(fc.stringMatching(/^[A-Z\d]{20,60}$/), fc.nat(80), fc.constantFrom(400, 500), (key, back, status) => {
      const message = "-".repeat((status === 400 ? 4000 : 500) - back) + key;
      expect(JSON.stringify(read({ message }, status, key))).not.toContain(key.slice(0, 4));
    }),
  );
});
