import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject } from "../../schema/json.ts";

// Engines pick a part's media by its keys as well as by its type, so the type is not trusted.
const MEDIA_KEY = /image|audio|video|file|url|source/;
const URL_KEY = /url$/;
const FETCHABLE = /^\s*(file:|[a-z][a-z\d+.-]{0,31}:\/\/)/i;

/** An engine would fetch a URL from inside the host's network, so only inline data and the owner's origins pass. */
export function checkMedia(body: JsonObject, origins: readonly string[]): void {
  if (Array.isArray(body.messages)) checkContents(body.messages, origins, (index) => `messages[${index}].content`);
}

/** For the routes other than completions, which take media in fields of their own and in what they embed or rank. */
export function checkMediaFields(body: JsonObject, origins: readonly string[]): void {
  for (const [key, value] of Object.entries(body)) {
    if (isMediaKey(key) && !isAllowed(key, value, origins)) throw notFetched(key);
  }
  for (const key of ["input", "query", "documents"]) checkContents([body[key]].flat(2), origins, () => key);
}

export function isMediaKey(key: string): boolean {
  return MEDIA_KEY.test(key);
}

function checkContents(holders: unknown[], origins: readonly string[], paramOf: (index: number) => string): void {
  for (const [index, holder] of holders.entries()) {
    if (!isObject(holder) || typeof holder.content !== "object") continue;
    for (const part of [holder.content].flat()) {
      if (!isObject(part)) continue;
      if (Object.entries(part).every(([key, value]) => !isMediaKey(key) || isAllowed(key, value, origins))) continue;
      throw notFetched(paramOf(index));
    }
  }
}

function notFetched(param: string): ApiError {
  const cause = "This host does not fetch images, audio or video from that URL. Send the file as a data: URL.";
  return new ApiError(400, "media_url_not_allowed", cause, { param });
}

function isAllowed(key: string, value: unknown, origins: readonly string[]): boolean {
  if (typeof value === "string") {
    if (value.startsWith("data:") || origins.some((origin) => value.startsWith(`${origin}/`))) return true;
    return !URL_KEY.test(key) && !FETCHABLE.test(value);
  }
  if (Array.isArray(value)) return value.every((each) => isAllowed(key, each, origins));
  return !isObject(value) || Object.entries(value).every(([name, each]) => isAllowed(name, each, origins));
}
