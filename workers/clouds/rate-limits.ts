const UNIT_MS: Record<string, number> = { h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const NUMBER = /^\d{1,12}(\.\d+)?$/;
const DURATION = /^(\d{1,12}(\.\d+)?(ms|h|m|s)){1,4}$/;
/** A reset is when the whole allowance is back. Enough for one request comes back much sooner. */
const MAX_RESET_MS = 60_000;

/** How long a response asks that its key be left alone, or null if it does not say. */
export function restMsOf(headers: Headers, now: number): number | null {
  return retryAfterMs(headers, now) ?? exhaustedMs(headers);
}

/** How long until the key has an allowance again, or null if it has one now. */
export function exhaustedMs(headers: Headers): number | null {
  const waitsMs = ["requests", "tokens"].flatMap((allowance) => {
    // Azure sends -1 when it does not know.
    if (headers.get(`x-ratelimit-remaining-${allowance}`) !== "0") return [];
    return durationMs(headers.get(`x-ratelimit-reset-${allowance}`) ?? "") || [];
  });
  return waitsMs.length > 0 ? Math.min(Math.max(...waitsMs), MAX_RESET_MS) : null;
}

function retryAfterMs(headers: Headers, now: number): number | null {
  const exact = headers.get("retry-after-ms") ?? "";
  if (NUMBER.test(exact)) return Math.ceil(Number(exact));
  const stated = headers.get("retry-after") ?? "";
  if (NUMBER.test(stated)) return durationMs(stated);
  // `Date.parse` makes a date of almost anything.
  const at = stated.endsWith(" GMT") ? Date.parse(stated) : Number.NaN;
  // The provider's own clock, where it gives it, cancels any difference from ours.
  return Number.isNaN(at) ? null : Math.max(0, at - (Date.parse(headers.get("date") ?? "") || now));
}

/** OpenAI writes `6m0s` or `20ms`, and Azure a number of seconds. */
function durationMs(text: string): number | null {
  if (NUMBER.test(text)) return Math.ceil(Number(text) * 1000);
  if (!DURATION.test(text)) return null;
  const parts = [...text.matchAll(/([\d.]+)([a-z]+)/g)];
  return Math.ceil(parts.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit] ?? 0), 0));
}
