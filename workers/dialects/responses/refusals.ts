import { ApiError } from "../../../schema/api-error.ts";

const MAX_QUOTED_CHARS = 80;

export const SEND_HISTORY = 'Send the whole conversation in "input", and set "store" to false.';

export function unsupported(param: string, message: string): ApiError {
  return new ApiError(400, "unsupported_parameter", message, { param });
}

export function invalid(param: string, message: string): ApiError {
  return new ApiError(400, "invalid_value", message, { param });
}

/** A client's own word, for a message. */
export function quoted(word: string): string {
  return `"${word.slice(0, MAX_QUOTED_CHARS)}"`;
}
