import { type Denial, MINUTE_MS, type Standing, unitOf } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { LimitName } from "../../schema/limits.ts";

/** The first two are OpenAI's. */
const SUFFIXES: Record<LimitName, string> = {
  requests_per_minute: "requests",
  tokens_per_minute: "tokens",
  concurrent: "concurrent",
  tokens_per_day: "tokens-day",
  spend_per_day: "spend-day",
  spend_per_month: "spend-month",
};

/** Where a key and its team have the same limit, the one with less left speaks. */
export function limitHeaders(standings: Standing[], denial: Denial | null): Map<string, string> {
  const headers = new Map<string, string>();
  for (const standing of standings.toSorted((a, b) => leftOf(b) - leftOf(a))) {
    const suffix = SUFFIXES[standing.name];
    headers.set(`x-ratelimit-limit-${suffix}`, String(standing.limit));
    headers.set(`x-ratelimit-remaining-${suffix}`, String(leftOf(standing)));
    if (standing.resetsAt !== null)
      headers.set(`x-ratelimit-reset-${suffix}`, `${secondsOf(standing.resetsAt - Date.now())}s`);
  }
  if (!denial) return headers;
  headers.set("x-laneway-limit", `${denial.owner}.${denial.name}`);
  // OpenAI's and Anthropic's clients heed this, and would otherwise try again in vain.
  if (denial.needs > denial.limit || denial.waitMs > MINUTE_MS) headers.set("x-should-retry", "false");
  return headers;
}

export function limitError(denial: Denial): ApiError {
  const { name, owner, limit, used, reserved, needs, waitMs, resetsAt } = denial;
  const unit = unitOf(name);
  const text = (amount: number): string => (unit === "cost" ? moneyText(amount) : String(amount));
  const which = `${owner === "key" ? "This key's" : "This key's team's"} limit ${name} is ${text(limit)}`;
  if (needs > limit) {
    const message = `${which}, and this request alone may take ${text(needs)}. Shorten the prompt, lower max_tokens, or ask an admin to raise the limit.`;
    return new ApiError(429, "request_exceeds_limit", message, { retryAfterMs: Math.max(waitMs, MINUTE_MS) });
  }
  const held = reserved > 0 ? `, ${text(reserved)} is reserved for running requests` : "";
  const state =
    unit === "requests"
      ? ", and it has been reached"
      : `: ${text(used)} is used${held}, and this request needs ${text(needs)}`;
  const when =
    waitMs > MINUTE_MS
      ? `on ${new Date(resetsAt ?? 0).toISOString().slice(0, 10)} (UTC), or ask an admin to raise it`
      : `in ${secondsOf(waitMs)} s`;
  const code = waitMs > MINUTE_MS ? "insufficient_quota" : "rate_limit_exceeded";
  return new ApiError(429, code, `${which}${state}. Try again ${when}.`, { retryAfterMs: waitMs });
}

/** Millionths, with no trailing zeros beyond the cents. */
function moneyText(millionths: number): string {
  return (millionths / 1e6).toFixed(6).replace(/0{1,4}$/, "");
}

function leftOf({ limit, used, reserved }: Standing): number {
  return Math.max(0, limit - used - reserved);
}

function secondsOf(ms: number): number {
  return Math.max(0, Math.ceil(ms / 1000));
}
