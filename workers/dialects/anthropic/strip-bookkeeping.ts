import type { IgnoredFields } from "../ignored-fields.ts";

// Claude Code adds these for Anthropic's servers. They change between turns, so they would defeat the prefix cache.

const BILLING_HEADER = /^x-anthropic-billing-header:.*\n*/;
const MARKER = "<total_tokens>[^<]*</total_tokens>";
const TRAILING_MARKER = new RegExp(`(?:<system-reminder>\\s*${MARKER}\\s*</system-reminder>|${MARKER})\\s*$`);
/** Only this much of a text's end is searched. */
const MAX_MARKER_CHARS = 256;

export function withoutBillingHeader(text: string, ignored: IgnoredFields): string {
  const kept = text.replace(BILLING_HEADER, "");
  if (kept.length < text.length) ignored.add("x-anthropic-billing-header");
  return kept;
}

export function withoutTokenMarker(text: string, ignored: IgnoredFields): string {
  const marker = TRAILING_MARKER.exec(text.slice(-MAX_MARKER_CHARS))?.[0];
  if (!marker) return text;
  ignored.add("total_tokens");
  return text.slice(0, -marker.length).trimEnd();
}
