import { messageOf } from "../../schema/failure.ts";

export function networkReason(error: unknown): string {
  // A name with several addresses fails with an AggregateError, whose own message is empty.
  return messageOf(error instanceof AggregateError ? error.errors[0] : error).trim();
}
