/** The status of a request whose client hung up. */
export const CLIENT_GONE = 499;

/** An error for an API caller, with the HTTP status that it deserves. */
export class ApiError extends Error {
  readonly status: number;
  readonly code: string;
  readonly param: string | null;
  readonly retryAfterMs: number | null;

  constructor(
    status: number,
    code: string,
    message: string,
    more: { param?: string; retryAfterMs?: number | null } = {},
  ) {
    super(message);
    this.status = status;
    this.code = code;
    this.param = more.param ?? null;
    this.retryAfterMs = more.retryAfterMs ?? null;
  }

  /** OpenAI's shape. */
  toJSON(): { error: { message: string; type: string; param: string | null; code: string } } {
    return { error: { message: this.message, type: errorType(this.status), param: this.param, code: this.code } };
  }

  toResponse(headers: Record<string, string> = {}): Response {
    const response = Response.json(this, { status: this.status, headers });
    if (this.retryAfterMs !== null) {
      response.headers.set("retry-after", String(Math.max(1, Math.ceil(this.retryAfterMs / 1000))));
    }
    if (this.status === 401) response.headers.set("www-authenticate", "Bearer");
    return response;
  }
}

function errorType(status: number): string {
  if (status === 401) return "authentication_error";
  if (status === 403) return "permission_error";
  if (status === 429) return "rate_limit_error";
  return status >= 500 ? "server_error" : "invalid_request_error";
}
