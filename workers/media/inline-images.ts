import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseExact, stringifyExact } from "../../schema/json.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import { MIB } from "../../schema/units.ts";
import { type FetchTerms, fetchImage, type Image, ImageError, isPublicUrl, type PublicFetch } from "./fetch-image.ts";

const MAX_URLS = 32;
/** In all. They are held as bytes, as base64 and as the new body, in an isolate that has 128 MB for all its requests. */
const MAX_IMAGE_BYTES = 16 * MIB;
const MAX_TOTAL_MS = 20_000;
/** Cloudflare lets a Worker wait on six connections, and queues the rest. */
const AT_ONCE = 4;
/** A multiple of three, so that the pieces' base64 can be joined. */
const ENCODED_AT_ONCE_BYTES = 3 * 4096;

/** Where a chat names a public image. */
interface Link {
  url: string;
  param: string;
  replace(url: string): void;
}

export function linksPublicImages(chat: JsonObject): boolean {
  return !linksOf(chat).next().done;
}

/**
 * The chat `body` with each public image as a data: URL. Any other URL stays, for the host to allow or refuse.
 * `grown` is told the size of the new body as the images come, and may throw to give up.
 */
export async function inlineImages(
  body: Uint8Array,
  fetch: PublicFetch,
  hangUp: AbortSignal,
  grown?: (bytes: number) => void,
): Promise<Uint8Array> {
  const chat = parseExact(new TextDecoder().decode(body));
  if (!isObject(chat)) return body;
  const waiting = groupedLinks(chat);
  const aborter = new AbortController();
  const timer = setTimeout(
    () => aborter.abort(new ImageError(`did not come within ${MAX_TOTAL_MS / 1000} s`)),
    MAX_TOTAL_MS,
  );
  const signal = AbortSignal.any([hangUp, aborter.signal]);
  let imageBytes = 0;
  const spend = (bytes: number): void => {
    imageBytes += bytes;
    const bodyBytes = body.length + Math.ceil((imageBytes * 4) / 3);
    if (imageBytes > MAX_IMAGE_BYTES || bodyBytes > MAX_REQUEST_BYTES) throw tooLarge();
    grown?.(bodyBytes);
  };
  const work = async (): Promise<void> => {
    for (let links = waiting.shift(); links; links = waiting.shift()) await inline(links, { fetch, signal, spend });
  };
  try {
    await Promise.all(Array.from({ length: AT_ONCE }, work));
  } finally {
    clearTimeout(timer);
    aborter.abort();
  }
  const inlined = new TextEncoder().encode(stringifyExact(chat));
  if (inlined.length > MAX_REQUEST_BYTES) throw tooLarge();
  return inlined;
}

function* linksOf({ messages }: JsonObject): Generator<Link> {
  for (const [at, message] of Array.isArray(messages) ? messages.entries() : []) {
    if (!isObject(message) || !Array.isArray(message.content)) continue;
    for (const [index, part] of message.content.entries()) {
      if (!isObject(part) || part.type !== "image_url") continue;
      // Some clients send the URL bare.
      const image = isObject(part.image_url) ? part.image_url : { url: part.image_url };
      if (typeof image.url !== "string" || !isPublicUrl(image.url)) continue;
      const replace = (url: string): void => {
        part.image_url = { ...image, url };
      };
      yield { url: image.url, param: `messages[${at}].content[${index}]`, replace };
    }
  }
}

/** By URL, so that each is fetched once. */
function groupedLinks(chat: JsonObject): Array<[Link, ...Link[]]> {
  const groups = new Map<string, [Link, ...Link[]]>();
  let count = 0;
  for (const link of linksOf(chat)) {
    if (++count > MAX_URLS) {
      const message = `A request may name at most ${MAX_URLS} images by URL. Send the others as data: URLs.`;
      throw new ApiError(400, "too_many_images", message, { param: link.param });
    }
    const group = groups.get(link.url);
    if (group) group.push(link);
    else groups.set(link.url, [link]);
  }
  return [...groups.values()];
}

async function inline(links: [Link, ...Link[]], terms: FetchTerms): Promise<void> {
  const [{ url, param }] = links;
  const spend = (bytes: number): void => terms.spend(bytes * links.length);
  const image = await fetchImage(url, { ...terms, spend }).catch((error: unknown) => {
    if (error instanceof ApiError) throw error;
    const reason: unknown = terms.signal.reason ?? error;
    const cause = reason instanceof ImageError ? reason.message : "was cut short";
    const message = `The image at ${param} ${cause}. Check its URL, or send it as a data: URL.`;
    throw new ApiError(400, "invalid_image_url", message, { param });
  });
  if (!image) return;
  const dataUrl = dataUrlOf(image);
  for (const link of links) link.replace(dataUrl);
}

function dataUrlOf({ type, bytes }: Image): string {
  let url = `data:${type};base64,`;
  for (let at = 0; at < bytes.length; at += ENCODED_AT_ONCE_BYTES) {
    // Spreading would iterate over the bytes, which is several times slower.
    url += btoa(Reflect.apply(String.fromCharCode, null, bytes.subarray(at, at + ENCODED_AT_ONCE_BYTES)));
  }
  return url;
}

function tooLarge(): ApiError {
  const limits = `${MAX_IMAGE_BYTES / MIB} MiB together, or take the request over ${MAX_REQUEST_BYTES / MIB} MiB`;
  return new ApiError(413, "request_too_large", `The images that the request names by URL are over ${limits}.`);
}
