import { DrizzleQueryError } from "drizzle-orm";
import { ApiError } from "../../schema/api-error.ts";
import { log } from "../../schema/log.ts";

/** Anything unforeseen is logged here and reaches the caller without its details. */
export function asApiError(error: unknown, requestId?: string): ApiError {
  if (error instanceof ApiError) return error;
  logFailure(error, requestId);
  return new ApiError(500, "internal_error", "Laneway could not handle this request. The edge's log has the cause.");
}

export function logFailure(error: unknown, requestId?: string): void {
  const cause = withoutBoundValues(error);
  const stack = cause instanceof Error ? (cause.stack ?? cause.message) : String(cause);
  log("error", "unexpected error", { request_id: requestId, stack });
}

/** A failed query's own message lists the values that were bound to it. */
export function withoutBoundValues(error: unknown): unknown {
  return error instanceof DrizzleQueryError ? error.cause : error;
}
