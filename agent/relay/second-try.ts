import type { ApiError } from "../../schema/api-error.ts";
import type { ClientRequest } from "./client-request.ts";
import { needsSegments } from "./transcript.ts";

const LIMIT_FIELDS = ["max_tokens", "max_completion_tokens"];
/** vLLM and SGLang, in several versions, on an output limit that does not fit beside the prompt. */
const LIMIT_REFUSED = /maximum context length|max_\w*tokens.{0,40}(is too large|cannot be greater)/;

/**
 * What to send once more after a refusal that the relay can get around, or null. Asking first would cost every request
 * a call, and could not be done of a server that is not known.
 */
export function secondTry(request: ClientRequest, error: ApiError): ClientRequest | null {
  if (request.amendments) return null;
  const refused = error.status === 400 || error.status === 422;
  if (needsSegments(request) && (refused || error.code === "no_segments")) {
    return { ...request, amendments: { response_format: "verbose_json" } };
  }
  const isLimited = LIMIT_FIELDS.some((name) => typeof request.fields[name] === "number");
  const mayLower = request.capMaxTokens && request.route === "/chat/completions" && isLimited;
  // With no limit, a chat gets what is left of the context, which is less than was asked for.
  if (mayLower && refused && LIMIT_REFUSED.test(error.message)) {
    return { ...request, amendments: Object.fromEntries(LIMIT_FIELDS.map((name) => [name, null])) };
  }
  return null;
}
