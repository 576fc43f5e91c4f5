import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseExact } from "../../schema/json.ts";
import { readFormFields, withFormFields } from "../../schema/multipart.ts";
import { canStream, type ReplyShape, replyShape } from "../../schema/reply/reply-shape.ts";
import type { EngineRoute, OpenMessage } from "../../schema/tunnel/messages.ts";
import { namedTool } from "./fit-chat.ts";
import { checkMedia, checkMediaFields, isMediaKey } from "./media-guard.ts";

const FORM_ROUTES: EngineRoute[] = ["/audio/transcriptions", "/images/edits"];
/** Each costs a pass over the form. */
const MAX_MEDIA_TEXT_FIELDS = 8;

const decoder = new TextDecoder();

export interface ClientRequest extends ReplyShape {
  /** The name by which the client knows the model. */
  model: string;
  route: EngineRoute;
  /** Of a form, those that are text. */
  fields: JsonObject;
  form: { body: Uint8Array; type: string } | null;
  capMaxTokens: boolean;
  /** It asks for the rest of an answer that another lane began. */
  continues: boolean;
  /** What the engine is sent in place of the client's own fields, on a second try. Null removes a field. */
  amendments?: Record<string, string | null>;
}

type Opening = Pick<OpenMessage, "model" | "route" | "form_type" | "cap_max_tokens" | "continues">;

/** Throws an ApiError for a request that no engine may see. */
export function readRequest(open: Opening, body: Uint8Array, mediaOrigins: readonly string[]): ClientRequest {
  const { model, route, form_type: type } = open;
  const form = type === undefined ? null : { body, type };
  const fields = form ? formFields(route, body, form.type) : orBadRequest(() => parseExact(decoder.decode(body)));
  if (!isObject(fields)) throw unreadable();
  orBadRequest(() => {
    checkMedia(fields, mediaOrigins);
    if (!canStream(route) && route !== "/count_tokens") checkMediaFields(fields, mediaOrigins);
  });
  const namesTool = namedTool(fields) !== undefined;
  const capMaxTokens = open.cap_max_tokens === true;
  return {
    model,
    route,
    fields,
    form,
    capMaxTokens,
    continues: open.continues !== undefined,
    namesTool,
    ...replyShape(route, fields),
  };
}

export function orBadRequest<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof ApiError ? error : unreadable();
  }
}

function formFields(route: EngineRoute, body: Uint8Array, type: string): JsonObject {
  if (!FORM_ROUTES.includes(route)) throw new ApiError(400, "invalid_json", "This route takes JSON, and not a form.");
  const fields = [...readFormFields(body, type)];
  const media = fields.filter(([name]) => isMediaKey(name));
  // The media guard sees only the last value of a name, so there must be no other.
  const isRepeated = ([name, value]: [string, string]): boolean =>
    withFormFields(body, type, { [name]: value }).length !== body.length;
  if (media.length > MAX_MEDIA_TEXT_FIELDS || media.some(isRepeated)) {
    throw new ApiError(400, "invalid_form", "Send several images or recordings as files, and not as text fields.");
  }
  return Object.fromEntries(fields);
}

function unreadable(): ApiError {
  return new ApiError(400, "invalid_json", "The request body is not a JSON object, or is nested too deeply.");
}
