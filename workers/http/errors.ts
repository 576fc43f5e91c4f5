import { DrizzleQueryError } from "drizzle-orm";
import { ApiError } from "../../schema/api-error.ts";

/** Anything unforeseen is logged here and reaches the caller without its details. */
export function asApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  // A failed query's own message lists the values that were bound to it.
  const cause = error instanceof DrizzleQueryError ? error.cause : error;
  console.error(cause instanceof Error ? (cause.stack ?? cause.message) : String(cause));
  return new ApiError(500, "internal_error", "Laneway could not handle this request. The edge's log has the cause.");
}
