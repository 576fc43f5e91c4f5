import type { JsonObject } from "../../schema/json.ts";

// A dialect is a set of pure conversions to and from the one internal form: OpenAI's chat and text completions.

/** An error in the internal form. It may hold more fields, such as an engine's `n_ctx`. */
export interface WireError extends JsonObject {
  status: number;
  message: string;
  code: string;
}

/** What a conversion may know beside the request's body. */
export interface Stamp {
  /** The request's id, from which a dialect makes its own. */
  id: string;
  /** When the request came, in milliseconds since 1970. */
  arrivedMs: number;
  /** The present time, for the dialects that report durations. */
  now(): number;
}

/** Turns one internal stream into the dialect's. Each method returns the text to send, which may be empty. */
export interface StreamConverter {
  /** A parsed chunk. The last may hold only `usage`. */
  chunk(chunk: JsonObject): string;
  /** The stream was whole. */
  end(): string;
  /** It failed, perhaps before any chunk. Nothing follows. */
  fail(error: WireError): string;
  /** Never empty. It may be asked for before the first chunk, and between any two. */
  keepAlive(): string;
}

/** One request, converted. Making it throws an ApiError for a request that cannot be honoured. */
export interface Translation {
  route: "/chat/completions" | "/completions";
  /** The internal request. `stream` decides which of the two conversions below is used. */
  fields: JsonObject;
  /** The client's fields that have no effect. They are named in a warning header. */
  ignored: string[];
  /** The dialect forces clients to send an output limit, so one beyond the context is lowered and not refused. */
  capMaxTokens?: boolean;
  streamType: string;
  stream(): StreamConverter;
  whole(reply: JsonObject): JsonObject;
  errorBody(error: WireError): JsonObject;
}

export function wireError(error: JsonObject, status: number): WireError {
  return { ...error, status, message: String(error.message ?? ""), code: String(error.code ?? "") };
}
