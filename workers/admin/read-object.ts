import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { type JsonObject, parseObject } from "../../schema/json.ts";
import { displayName } from "../../schema/names.ts";
import { MIB } from "../../schema/units.ts";
import type { EdgeContext } from "../env.ts";
import { readBody } from "../http/body.ts";
import { validate } from "../http/validate.ts";

/** Schemas walk a value by recursion. */
const MAX_DEPTH = 64;

const named = z.object({ name: displayName });

/** A body that may hold secrets. The JSON parser's own message would quote it, so it is not passed on. */
export async function readObject(request: Request, maxBytes = MIB): Promise<JsonObject> {
  const bytes = await readBody(request, maxBytes);
  const body = bytes.length === 0 ? {} : parseObject(utf8(bytes));
  if (!body) throw new ApiError(400, "invalid_json", "The request body must be a valid JSON object, in UTF-8.");
  if (isDeeper(body, MAX_DEPTH)) {
    throw new ApiError(400, "invalid_json", `The request body is nested more than ${MAX_DEPTH} levels deep.`);
  }
  return body;
}

/** Each field of a PATCH replaces that field whole, and null brings back its default. */
export function patched(current: JsonObject, patch: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries({ ...current, ...patch }).map(([key, value]) => [key, value ?? undefined]));
}

export function nameInPath(c: EdgeContext): string {
  return validate(named, { name: c.req.param("name") }).name;
}

function utf8(bytes: Uint8Array): string {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    return "";
  }
}

function isDeeper(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((each) => isDeeper(each, levels - 1));
}
