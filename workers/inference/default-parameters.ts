import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseExact, stringifyExact } from "../../schema/json.ts";
import { type FormChanges, readFormFields, withFormFields } from "../../schema/multipart.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";

const MAX_TOKENS_FIELDS = ["max_tokens", "max_completion_tokens"];

/** A JSON body, parsed, with the defaults that it does not override. */
export function fieldsWithDefaults(body: Uint8Array, defaults: JsonObject): JsonObject {
  const parsed = parseExact(new TextDecoder().decode(body));
  const fields = isObject(parsed) ? parsed : {};
  const isSet = (name: string): boolean => Object.hasOwn(fields, name) && fields[name] !== null;
  // Either name of the output limit overrides a default under the other.
  const missing = Object.entries(defaults).filter(
    ([name]) => !(MAX_TOKENS_FIELDS.includes(name) ? MAX_TOKENS_FIELDS : [name]).some(isSet),
  );
  return { ...fields, ...Object.fromEntries(missing) };
}

/** The defaults that a form does not override, spelled as OpenAI's clients spell them. */
export function formDefaults(body: Uint8Array, formType: string, defaults: JsonObject): FormChanges {
  const sent = readFormFields(body, formType);
  const textOf = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value));
  return Object.fromEntries(
    Object.entries(defaults)
      .filter(([name, value]) => value !== null && !sent.has(name) && !sent.has(`${name}[]`))
      .map(([name, value]) => (Array.isArray(value) ? [`${name}[]`, value.map(textOf)] : [name, textOf(value)])),
  );
}

export function bodyWithDefaults(body: Uint8Array, formType: string | undefined, defaults: JsonObject): Uint8Array {
  if (Object.keys(defaults).length === 0) return body;
  const whole = formType
    ? withFormFields(body, formType, formDefaults(body, formType, defaults))
    : new TextEncoder().encode(stringifyExact(fieldsWithDefaults(body, defaults)));
  if (whole.length <= MAX_REQUEST_BYTES) return whole;
  throw new ApiError(413, "request_too_large", "With the model's default parameters, the request is over the limit.");
}
