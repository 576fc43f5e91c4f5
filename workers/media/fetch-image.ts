import { concatBytes } from "../../schema/bytes.ts";
import { isPublicHost } from "../clouds/upstream-url.ts";
import { imageTypeOf } from "./image-type.ts";

const MAX_REDIRECTS = 3;
const MAX_URL_CHARS = 16 * 1024;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** Some sites refuse a request that does not say who makes it. */
const HEADERS = { accept: "image/png, image/jpeg, image/*;q=0.5", "user-agent": "Laneway (image fetcher)" };

/** It must refuse a name that resolves to a private address, which a Worker cannot see for itself. */
export type PublicFetch = (url: string, init: RequestInit) => Promise<Response>;

export interface FetchTerms {
  fetch: PublicFetch;
  signal: AbortSignal;
  /** Told of each piece before it is kept. It throws to end the download. */
  spend(bytes: number): void;
}

export interface Image {
  type: string;
  bytes: Uint8Array;
}

/** Its message follows the words "the image". It never quotes a URL, which may be signed, or what a server said. */
export class ImageError extends Error {}

export function isPublicUrl(url: string): boolean {
  // The length comes first, since most of these are data: URLs of megabytes.
  const parsed = url.length <= MAX_URL_CHARS ? URL.parse(url) : null;
  if (parsed?.protocol !== "https:" && parsed?.protocol !== "http:") return false;
  return !parsed.username && !parsed.password && isPublicHost(parsed.hostname);
}

/** Null if no public server answers at `url`. A name that resolves to a private address looks just like that. */
export async function fetchImage(url: string, { fetch, signal, spend }: FetchTerms): Promise<Image | null> {
  let next = url;
  for (let redirects = 0; ; redirects++) {
    if (!isPublicUrl(next)) throw new ImageError("redirects to a URL that is not public");
    const response = await fetch(new URL(next).href, { headers: HEADERS, redirect: "manual", signal }).catch(
      () => null,
    );
    signal.throwIfAborted();
    if (!response && redirects === 0) return null;
    if (!response) throw new ImageError("redirects to a server that cannot be reached");
    if (response.status === 200) return readImage(response, spend);
    await response.body?.cancel().catch(() => {});
    const location = REDIRECTS.has(response.status) ? response.headers.get("location") : null;
    if (location === null) throw new ImageError(`is at a URL that answered with status ${response.status}`);
    if (redirects === MAX_REDIRECTS) throw new ImageError(`redirects more than ${MAX_REDIRECTS} times`);
    next = URL.parse(location, next)?.href ?? "";
  }
}

async function readImage({ body }: Response, spend: FetchTerms["spend"]): Promise<Image> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of body ?? []) {
    spend(chunk.length);
    chunks.push(chunk);
  }
  const bytes = concatBytes(chunks);
  const type = imageTypeOf(bytes);
  if (type === null) throw new ImageError("is not a PNG, JPEG, GIF, WebP or BMP file");
  return { type, bytes };
}
