import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject } from "../../schema/json.ts";

// Engines pick a part's media by its keys as well as by its type, so the type is not trusted.
const MEDIA_KEY = /image|audio|video|file|url|source/;
const URL_KEY = /url$/;
const FETCHABLE = /^\s*(file:|[a-z][a-z\d+.-]{0,31}:\/\/)/i;

/** An engine would fetch a URL from inside the host's network, so only inline data and the owner's origins pass. */
export function checkMedia(body: JsonObject, origins: readonly string[]): void {
  if (!Array.isArray(body.messages)) return;
  for (const [index, message] of body.messages.entries()) {
    if (!isObject(message) || typeof message.content !== "object") continue;
    for (const part of [message.content].flat()) {
      if (!isObject(part)) continue;
      if (Object.entries(part).every(([key, value]) => !MEDIA_KEY.test(key) || isAllowed(key, value, origins)))
        continue;
      const cause = "This host does not fetch images, audio or video from that URL. Send the file as a data: URL.";
      throw new ApiError(400, "media_url_not_allowed", cause, { param: `messages[${index}].content` });
    }
  }
}

function isAllowed(key: string, value: unknown, origins: readonly string[]): boolean {
  if (typeof value === "string") {
    if (value.startsWith("data:") || origins.some((origin) => value.startsWith(`${origin}/`))) return true;
    return !URL_KEY.test(key) && !FETCHABLE.test(value);
  }
  if (Array.isArray(value)) return value.every((each) => isAllowed(key, each, origins));
  return !isObject(value) || Object.entries(value).every(([name, each]) => isAllowed(name, each, origins));
}
