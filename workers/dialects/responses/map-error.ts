import type { JsonObject } from "../../../schema/json.ts";
import { CONTEXT_TOO_LONG } from "../../../schema/reply/engine-error.ts";
import type { WireError } from "../dialect.ts";

/** The `error` of a failed response. Codex goes by the code alone: it compacts, waits, gives up, or tries again. */
export function mapError(error: WireError): JsonObject {
  return {
    code: codeOf(error),
    message: error.message,
    type: error.type ?? "server_error",
    param: error.param ?? null,
  };
}

function codeOf({ status, type, code, message }: WireError): string {
  if (CONTEXT_TOO_LONG.test(`${code} ${message}`)) return "context_length_exceeded";
  if (status === 429 || type === "rate_limit_error") return "rate_limit_exceeded";
  return status === 400 || type === "invalid_request_error" ? "invalid_prompt" : "server_error";
}
