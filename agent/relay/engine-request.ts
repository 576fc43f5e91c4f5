import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseExact, stringifyExact } from "../../schema/json.ts";
import { canStream, type ReplyShape, replyShape, streamFields } from "../../schema/reply/reply-shape.ts";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import type { Endpoint } from "../lanes/admission.ts";
import { checkMedia } from "./media-guard.ts";

const decoder = new TextDecoder();

export interface ClientRequest extends ReplyShape {
  route: EngineRoute;
  fields: JsonObject;
}

export function readRequest(route: EngineRoute, body: Uint8Array, mediaOrigins: readonly string[]): ClientRequest {
  const fields = orBadRequest(() => parseExact(decoder.decode(body)));
  if (!isObject(fields)) throw unreadable();
  orBadRequest(() => checkMedia(fields, mediaOrigins));
  return { route, fields, ...replyShape(route, fields) };
}

/** A managed engine always streams: some go on with an unstreamed request after its client has hung up. */
export function engineStreams(request: ClientRequest, endpoint: Endpoint): boolean {
  return request.stream || (endpoint.managed && canStream(request.route));
}

/** Always written afresh, so that an engine cannot read a repeated key differently from the media guard. */
export function engineBody(request: ClientRequest, endpoint: Endpoint): string {
  const fields: JsonObject = { ...request.fields, model: endpoint.model };
  if (engineStreams(request, endpoint)) Object.assign(fields, streamFields(fields));
  return orBadRequest(() => stringifyExact(fields));
}

function orBadRequest<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ApiError ? error : unreadable();
  }
}

function unreadable(): ApiError {
  return new ApiError(400, "invalid_json", "The request body is not a JSON object, or is nested too deeply.");
}
