import { ApiError } from "../../schema/api-error.ts";
import { type JsonObject, stringifyExact } from "../../schema/json.ts";
import { withFormFields } from "../../schema/multipart.ts";
import { canStream, streamFields } from "../../schema/reply/reply-shape.ts";
import { CANNOT_CONTINUE } from "../../schema/reply/splice.ts";
import { type Endpoint, pathOf } from "../lanes/admission.ts";
import { type ClientRequest, orBadRequest } from "./client-request.ts";
import { fitChat } from "./fit-chat.ts";
import { fitRerank } from "./rerank.ts";

export interface EngineRequest {
  path: string;
  contentType: string;
  body: string | Uint8Array;
  /** Whether it asks for the chunks of a completion. */
  streams: boolean;
}

/** A request as this engine needs it. Throws an ApiError if the engine cannot serve it. */
export function engineRequest(request: ClientRequest, endpoint: Endpoint): EngineRequest {
  const { route, form, amendments } = request;
  const { model, traits = {} } = endpoint;
  const path = pathOf(endpoint, route);
  if (form) {
    const body = withFormFields(form.body, form.type, { ...amendments, model });
    // Some servers take the quotes for part of the boundary.
    return { path, contentType: form.type.replace(/"([\w'+.-]+)"$/, "$1"), body, streams: false };
  }
  if (route === "/count_tokens" && !traits.paths?.[route]) {
    throw new ApiError(501, "count_not_supported", `The server of ${request.model} has no way to count tokens.`);
  }
  if (request.continues && !traits.continuesMessages) {
    throw new ApiError(501, CANNOT_CONTINUE, `The server of ${request.model} is not known to continue a message.`);
  }
  if (traits.dropsSuffix && route === "/completions" && request.fields.suffix) {
    const message = `${request.model} runs on an engine that cannot fill in before a suffix. Leave it out.`;
    throw new ApiError(400, "unsupported_parameter", message, { param: "suffix" });
  }
  const fields: JsonObject = { ...request.fields, model };
  for (const name in amendments) fields[name] = amendments[name] ?? undefined;
  if (route === "/chat/completions" || route === "/count_tokens") fitChat(fields, traits, request.model);
  else if (route === "/rerank") fitRerank(fields);
  // A managed engine always streams: some go on with an unstreamed request after its client has hung up.
  const streams = request.stream || (endpoint.managed && canStream(route));
  if (streams) Object.assign(fields, streamFields(fields));
  // Always written afresh, so that an engine cannot read a repeated key differently from the media guard.
  return { path, contentType: "application/json", body: orBadRequest(() => stringifyExact(fields)), streams };
}
