import { RETRY_HEADER } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseObject } from "../../schema/json.ts";
import { readBody } from "../http/body.ts";

const MAX_ERROR_BYTES = 256 * 1024;

/** A provider's error response, read whole so that it can be kept while others are tried. */
export interface ProviderFailure {
  status: number;
  headers: Headers;
  error: JsonObject;
}

export async function readFailure(response: Response): Promise<ProviderFailure> {
  const { headers } = response;
  const body = await readBody(response, MAX_ERROR_BYTES).catch(() => response.body?.cancel().catch(() => {}));
  const error = body && parseObject(new TextDecoder().decode(body))?.error;
  // A host says 404 to this only so that the other deployments are tried.
  const status = isObject(error) && error.code === "tools_not_supported" ? 400 : response.status;
  if (isObject(error)) return { status, headers, error };
  return {
    status,
    headers,
    ...new ApiError(status, "engine_error", `The request failed with status ${status}.`).toJSON(),
  };
}

export function failureResponse({ status, headers, error }: ProviderFailure, requestId: string): Response {
  const response = Response.json({ error }, { status, headers });
  response.headers.delete(RETRY_HEADER);
  response.headers.set("x-request-id", requestId);
  return response;
}
