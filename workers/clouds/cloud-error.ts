import type { CloudTarget, Verdict } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { EngineError, statedError } from "../../schema/reply/engine-error.ts";
import { redact } from "./redact.ts";

const MAX_QUOTED_CHARS = 500;
const CLIENT_STATUSES = new Set([400, 413, 422]);
/** A 403 that is about one prompt or one model. It must not let one client set a key aside for all. */
const NOT_ABOUT_THE_KEY = /moderation|flagged|content.?(filter|policy)|access to (the )?model|model_not_found/i;

/** A failure that is not the client's, with what it says of the key and the provider. */
export class CloudError extends ApiError {
  readonly verdict: Verdict;

  constructor(status: number, code: string, message: string, verdict: Verdict, retryAfterMs: number | null = null) {
    super(status, code, message, { retryAfterMs });
    this.verdict = verdict;
  }
}

export interface ErrorSource {
  name: string;
  target: Pick<CloudTarget, "key" | "headers">;
  /** How long the response's headers ask to wait. */
  restMs: number | null;
}

/** From an HTTP error, or from an error event. Only the client's own error keeps the provider's status and fields. */
export function cloudError(text: string, httpStatus: number | null, { name, target, restMs }: ErrorSource): ApiError {
  const secrets = [...(target.key === null ? [] : [target.key]), ...Object.values(target.headers)];
  const { status, message, fields } = statedError(redact(text, secrets), httpStatus);
  const unknownModel = fields.code === "model_not_found";
  if (CLIENT_STATUSES.has(status) && !unknownModel) return new EngineError(status, message, fields, null);
  const aboutKey =
    status === 403 ? !NOT_ABOUT_THE_KEY.test(`${fields.code} ${message}`) : status === 401 || status === 402;
  if (aboutKey) {
    // Its words are left out: OpenAI quotes both ends of the key, in runs too short to be recognised.
    const refusal = `The cloud "${name}" refused its key with status ${status}.`;
    return new CloudError(502, "cloud_refused_key", refusal, { kind: "key_refused" });
  }
  const quoted = `The cloud "${name}" failed with status ${status}: ${message.slice(0, MAX_QUOTED_CHARS)}`;
  if (status === 429)
    return new CloudError(429, "cloud_rate_limited", quoted, { kind: "rate_limited", restMs }, restMs);
  // One misnamed model must not open the circuit for the others.
  const kind = status >= 500 || status === 408 ? "failed" : "blameless";
  return new CloudError(502, "cloud_failed", quoted, { kind }, restMs);
}

export function isClientsFault(error: ApiError): boolean {
  return !(error instanceof CloudError) && error.status < 500;
}

export function verdictOf(error: ApiError): Verdict {
  if (error instanceof CloudError) return error.verdict;
  return { kind: isClientsFault(error) ? "blameless" : "failed" };
}
