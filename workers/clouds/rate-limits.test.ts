import { expect, test } from "vitest";
import { restMsOf } from "./rate-limits.ts";

const NOW = Date.parse("2026-01-01T00:00:00Z");
const allowance = (what: string, remaining: string, reset: string) => ({
  [`x-ratelimit-remaining-${what}`]: remaining,
  [`x-ratelimit-reset-${what}`]: reset,
});

test.each<[Record<string, string>, number | null]>([
  [{}, null],
  [{ "retry-after": "7" }, 7000],
  [{ "retry-after": "0.5" }, 500],
  [{ "retry-after": "7", "retry-after-ms": "6200" }, 6200],
  [{ "retry-after": "Thu, 01 Jan 2026 00:00:30 GMT" }, 30_000],
  [{ "retry-after": "Thu, 01 Jan 2026 01:00:30 GMT", date: "Thu, 01 Jan 2026 01:00:00 GMT" }, 30_000],
  [{ "retry-after": "Wed, 31 Dec 2025 00:00:00 GMT" }, 0],
  [{ "retry-after": "-1" }, null],
  [{ "retry-after": "soon" }, null],
  [allowance("requests", "0", "20ms"), 20],
  [allowance("requests", "0", "6m0s"), 60_000],
  [allowance("tokens", "0", "55"), 55_000],
  [{ ...allowance("requests", "0", "1s"), ...allowance("tokens", "0", "0m7.5s") }, 7500],
  [{ ...allowance("requests", "0", "1s"), ...allowance("tokens", "9", "30s") }, 1000],
  [allowance("tokens", "-1", "0"), null],
  [allowance("tokens", "0", "later"), null],
])("%j asks for a rest of %s ms", (headers, restMs) => {
  expect(restMsOf(new Headers(headers), NOW)).toBe(restMs);
});
