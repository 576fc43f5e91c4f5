import type { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { concatBytes } from "../../schema/bytes.ts";
import { messageOf } from "../../schema/failure.ts";
import { isObject, type JsonObject } from "../../schema/json.ts";
import { MIB } from "../../schema/units.ts";
import { validate } from "./validate.ts";

const MAX_SETTINGS_BYTES = MIB;

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

/** A stated length over the limit is refused unread; a body without one, as soon as it passes the limit. */
export async function readBody(request: Request | Response, maxBytes: number): Promise<Uint8Array> {
  const encoding = request.headers.get("content-encoding");
  if (encoding !== null && encoding !== "identity") {
    throw new ApiError(
      415,
      "unsupported_encoding",
      "The request body is compressed. Send it without Content-Encoding.",
    );
  }
  const stated = request.headers.get("content-length");
  if (Number(stated) > maxBytes) throw tooLarge(maxBytes);
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    if (stated !== null) return await request.bytes();
    for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
      size += chunk.length;
      if (size > maxBytes) break;
      chunks.push(chunk);
    }
  } catch {
    throw new ApiError(400, "incomplete_body", "The connection ended before the whole request body had come.");
  }
  if (size > maxBytes) throw tooLarge(maxBytes);
  return concatBytes(chunks);
}

export function parseBody(body: Uint8Array): JsonObject {
  if (body.length === 0) throw new ApiError(400, "invalid_json", "The request body is empty. Send a JSON object.");
  let value: unknown;
  try {
    value = JSON.parse(decoder.decode(body));
  } catch (error) {
    const cause = error instanceof SyntaxError ? messageOf(error) : "it is not UTF-8";
    throw new ApiError(400, "invalid_json", `The request body is not valid JSON: ${cause}.`);
  }
  if (isObject(value)) return value;
  throw new ApiError(400, "invalid_json", "The request body must be a JSON object.");
}

/** The small body of an admin or agent call. No body is the same as `{}`. */
export async function readSettings<T>(request: Request, schema: z.ZodType<T>): Promise<T> {
  const body = await readBody(request, MAX_SETTINGS_BYTES);
  return validate(schema, body.length === 0 ? {} : parseBody(body));
}

function tooLarge(maxBytes: number): ApiError {
  return new ApiError(413, "request_too_large", `The request body is over the limit of ${maxBytes / MIB} MiB.`);
}
