import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseObject } from "../../schema/json.ts";

const MAX_MESSAGE_CHARS = 4000;

/** What llama-server answers with 500 although the request is at fault. */
const CLIENT_FAULT =
  /input is not supported|Failed to parse (tools|messages)|Jinja Exception|does not (support )?logits|too large to process/i;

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

/** From an HTTP error, or from an error event, which has no status of its own. */
export function engineError(text: string, httpStatus: number | null, retryAfter?: string): ApiError {
  const body = parseObject(text);
  const { object: _, ...fields } = isObject(body?.error) ? body.error : (body ?? {});
  const status = httpStatus ?? (typeof fields.code === "number" ? fields.code : 502);
  // The client's own key is not at fault, and the engine's reply may quote the host's.
  if (status === 401 || status === 403) {
    return new ApiError(502, "engine_refused_key", `The engine refused the host's key with status ${status}.`);
  }
  const stated = [fields.message, fields.error, fields.detail].find((each) => typeof each === "string");
  const message = stated || `The engine answered with status ${status}${text.trim() ? `: ${text.trim()}` : "."}`;
  const retryAfterMs = /^\d{1,5}$/.test(retryAfter ?? "") ? Number(retryAfter) * 1000 : null;
  if (status === 500 && CLIENT_FAULT.test(message)) {
    return new EngineError(400, message, { ...fields, type: "invalid_request_error" }, null);
  }
  const isError = Number.isInteger(status) && status >= 400 && status <= 599;
  return new EngineError(isError ? status : 502, message, fields, retryAfterMs);
}

export function brokenReply(cause: string): ApiError {
  return new ApiError(502, "engine_failed", `The reply is incomplete: ${cause}.`);
}
