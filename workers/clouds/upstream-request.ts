import type { CloudTarget } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, stringifyExact } from "../../schema/json.ts";
import { type FormChanges, withFormFields } from "../../schema/multipart.ts";
import { replyShape, streamFields } from "../../schema/reply/reply-shape.ts";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";

export interface UpstreamRequest {
  url: string;
  /** The key and the custom headers, which only the origin of `url` may see. */
  secretHeaders: Record<string, string>;
  contentType: string;
  body: string | Uint8Array;
}

export interface CloudContent {
  /** Parsed with `parseExact`. It is not changed. */
  fields: JsonObject;
  /** Sent instead of `fields`. The changes are made with the cloud's own, so that its files are copied only once. */
  form?: { body: Uint8Array; type: string; changes: FormChanges };
}

/** A client's request as one cloud wants it. */
export function upstreamRequest(
  target: CloudTarget,
  route: EngineRoute,
  { fields, form }: CloudContent,
): UpstreamRequest {
  const body = form
    ? withFormFields(form.body, form.type, { ...form.changes, model: target.upstreamModel })
    : bodyOf(target, route, fields);
  // Not every server takes a quoted boundary, so the quotes stay only where they are needed.
  const contentType = form ? form.type.replace(/"([\w.-]+)"/, "$1") : "application/json";
  return { url: urlOf(target, route), secretHeaders: secretHeadersOf(target), contentType, body };
}

function urlOf({ base_url, api, api_version, upstreamModel }: CloudTarget, route: EngineRoute): string {
  const url = new URL(base_url);
  let base = url.pathname.replace(/\/+$/, "");
  if (api === "azure") {
    // Azure's portal shows the endpoint both with and without this ending.
    base = base.replace(/\/openai(\/v1)?$/, "");
    base += api_version ? `/openai/deployments/${encodeURIComponent(upstreamModel)}` : "/openai/v1";
    if (api_version) url.searchParams.set("api-version", api_version);
  }
  url.pathname = base + route;
  return url.href;
}

function secretHeadersOf({ api, key, headers }: CloudTarget): Record<string, string> {
  if (key === null) return headers;
  return { ...headers, ...(api === "azure" ? { "api-key": key } : { authorization: `Bearer ${key}` }) };
}

function bodyOf({ upstreamModel, compatibility }: CloudTarget, route: EngineRoute, fields: JsonObject): string {
  // OpenAI refuses `stream_options` on a request that is not streamed.
  const { stream: _stream, stream_options: _options, ...rest } = fields;
  const body: JsonObject = { ...rest, model: upstreamModel };
  if (replyShape(route, fields).stream) {
    Object.assign(body, compatibility.stream_usage ? streamFields(fields) : { stream: true });
  }
  if (!compatibility.reasoning_effort) delete body.reasoning_effort;
  if (!compatibility.developer_role && Array.isArray(body.messages)) body.messages = body.messages.map(asSystem);
  if (compatibility.max_tokens_field && route === "/chat/completions") {
    const limit = body.max_completion_tokens ?? body.max_tokens;
    delete body.max_tokens;
    delete body.max_completion_tokens;
    if (limit !== undefined && limit !== null) body[compatibility.max_tokens_field] = limit;
  }
  try {
    return stringifyExact(body);
  } catch {
    throw new ApiError(400, "invalid_json", "The request body is nested too deeply.");
  }
}

function asSystem(message: unknown): unknown {
  return isObject(message) && message.role === "developer" ? { ...message, role: "system" } : message;
}
