import { ApiError } from "../api-error.ts";
import { messageOf } from "../failure.ts";
import { isObject, type JsonObject, parseObject } from "../json.ts";

const MAX_MESSAGE_CHARS = 4000;

/** What llama-server answers with 500 although the request is at fault. */
const CLIENT_FAULT =
  /input is not supported|Failed to parse (tools|messages)|Jinja Exception|does not (support )?logits|too large to process/i;

export const CONTEXT_TOO_LONG =
  /maximum (context|model) length|exceeds the (available )?context|context_length_exceeded|exceed_context_size/i;

/** An engine's own error, in OpenAI's shape, with the fields that it added. */
export class EngineError extends ApiError {
  readonly #fields: JsonObject;

  constructor(status: number, message: string, fields: JsonObject, retryAfterMs: number | null) {
    super(status, "engine_error", message.slice(0, MAX_MESSAGE_CHARS), { retryAfterMs });
    this.#fields = fields;
  }

  override toJSON(): ReturnType<ApiError["toJSON"]> {
    const { error } = super.toJSON();
    const { code } = this.#fields;
    // Engines repeat the HTTP status as `code`, where OpenAI's clients expect a name.
    return {
      error: { ...error, ...this.#fields, message: this.message, code: typeof code === "string" ? code : error.code },
    };
  }
}

export interface StatedError {
  status: number;
  message: string;
  fields: JsonObject;
}

/** From an HTTP error, or from an error event, which has no status of its own. A request's own fault becomes a 400. */
export function statedError(text: string, httpStatus: number | null): StatedError {
  const body = parseObject(text);
  const { object: _, error, ...fields } = isObject(body?.error) ? body.error : (body ?? {});
  const stated = httpStatus ?? (typeof fields.code === "number" ? fields.code : null);
  const status = stated ?? 502;
  const said = [fields.message, error, fields.detail].find((each) => typeof each === "string");
  const message = said || `The engine answered with status ${status}${text.trim() ? `: ${text.trim()}` : "."}`;
  const tooLong = CONTEXT_TOO_LONG.test(message) || fields.code === "context_length_exceeded";
  // OpenAI's name for it, by which clients know to shorten their conversation.
  if (tooLong) fields.code = "context_length_exceeded";
  if ((stated === 500 && CLIENT_FAULT.test(message)) || ((stated ?? 500) === 500 && tooLong)) {
    return { status: 400, message, fields: { ...fields, type: "invalid_request_error" } };
  }
  return { status: Number.isInteger(status) && status >= 400 && status <= 599 ? status : 502, message, fields };
}

export function engineError(text: string, httpStatus: number | null, retryAfter?: string): ApiError {
  const { status, message, fields } = statedError(text, httpStatus);
  // The client's own key is not at fault, and the engine's reply may quote the host's.
  if (status === 401 || status === 403) {
    return new ApiError(502, "engine_refused_key", `The engine refused the host's key with status ${status}.`);
  }
  if (httpStatus !== null && httpStatus < 400) {
    const cause = `The model's server answered with status ${httpStatus}. Its url in the host's config may be wrong.`;
    return new ApiError(502, "engine_failed", cause);
  }
  const waits = status !== 400 && /^\d{1,5}$/.test(retryAfter ?? "");
  return new EngineError(status, message, fields, waits ? Number(retryAfter) * 1000 : null);
}

/** For whatever was thrown while a reply was read. */
export function asReplyError(error: unknown): ApiError {
  return error instanceof ApiError ? error : brokenReply(messageOf(error));
}

export function brokenReply(cause: string): ApiError {
  return new ApiError(502, "engine_failed", `The reply is incomplete: ${cause}.`);
}

export function webPage(): ApiError {
  return brokenReply("the server sent a web page, so its address may be wrong");
}
