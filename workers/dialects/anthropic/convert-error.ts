import type { JsonObject } from "../../../schema/json.ts";
import { CONTEXT_TOO_LONG } from "../../../schema/reply/engine-error.ts";
import type { WireError } from "../dialect.ts";

const TYPES = new Map([
  [401, "authentication_error"],
  [402, "billing_error"],
  [403, "permission_error"],
  [404, "not_found_error"],
  [413, "request_too_large"],
  [429, "rate_limit_error"],
  [503, "overloaded_error"],
  [504, "timeout_error"],
  [529, "overloaded_error"],
]);

export function errorBody(error: WireError): JsonObject {
  const { status, code, type, message } = error;
  if (CONTEXT_TOO_LONG.test(`${code} ${type} ${message}`)) {
    return { type: "error", error: { type: "invalid_request_error", message: overflowMessage(error) } };
  }
  const general = status >= 500 ? "api_error" : "invalid_request_error";
  return { type: "error", error: { type: TYPES.get(status) ?? general, message } };
}

/** Claude Code compacts its conversation on seeing this wording or this token, and reads the figures if it can. */
function overflowMessage({ message, n_prompt_tokens: tokens, n_ctx: most }: WireError): string {
  const figures = typeof tokens === "number" && typeof most === "number" ? `: ${tokens} tokens > ${most} maximum` : "";
  return `prompt is too long${figures} (capability_rejected: prompt_too_long). ${message}`;
}
