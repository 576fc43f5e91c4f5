import { unescape as percentDecode } from "node:querystring";
import { pipeline, type Readable, type Transform } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { createBrotliDecompress, createUnzip } from "node:zlib";
import { Failure, messageOf } from "../../schema/failure.ts";
import { durationMs } from "../../schema/units.ts";
import { errorCode } from "../config/file-error.ts";
import { noteSpentBuffer } from "../memory/spent-buffers.ts";
import { dispatcherFor } from "../network/dispatcher.ts";
import type { SetupContext } from "../setup-context.ts";

const MAX_REDIRECTS = 10;
const CONNECT_TIMEOUT_MS = 10_000;
const DEFAULT_STALL_MS = 60_000;
const FIRST_RETRY_MS = 250;
// A server that never answered is given up quickly; one that did gets half a minute to come back.
const MAX_RETRIES_BEFORE_PROGRESS = 2;
const MAX_RETRIES_AFTER_PROGRESS = 7;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** None is asked for, but an object store sends a file as it was uploaded. */
const DECODERS = new Map<string, () => Transform>([
  ["gzip", createUnzip],
  ["deflate", createUnzip],
  ["br", createBrotliDecompress],
]);

/** The server could not be reached, or broke off. Trying again may help. */
export class Unreachable extends Failure {}

/** The server answered that it will not give this. */
export class Refused extends Failure {
  readonly status: number;

  constructor(url: string, status: number) {
    super(`${publicUrl(url)} answered ${status}`);
    this.status = status;
  }
}

export interface Get {
  url: string;
  headers?: Record<string, string>;
  /** Sent to the origin of `url` only, never to where it redirects. */
  token?: string | undefined;
}

/** By lower-case name. */
type Headers = Map<string, string>;

export interface Reply {
  status: number;
  headers: Headers;
  /** Those of the redirects that led here, then `headers`. */
  headerTrail: Headers[];
  body: AsyncIterable<Uint8Array>;
}

/** One attempt. The connection lasts only as long as `read`. */
export async function httpGet<T>(get: Get, context: SetupContext, read: (reply: Reply) => Promise<T>): Promise<T> {
  const stallMs = stallTimeoutMs(context.env);
  const timeouts = { connectTimeout: CONNECT_TIMEOUT_MS, headersTimeout: stallMs, bodyTimeout: stallMs };
  const dispatcher = dispatcherFor(context.env, timeouts);
  const unreachable = (error: unknown) => {
    context.signal.throwIfAborted();
    return new Unreachable(`no answer from ${new URL(get.url).host} (${networkReason(error)})`);
  };
  async function* bodyOf(body: Readable, headers: Headers): AsyncIterable<Uint8Array> {
    const decoder = DECODERS.get(headers.get("content-encoding") ?? "");
    try {
      for await (const chunk of decoder ? pipeline(body, decoder(), () => {}) : body) {
        yield chunk;
        noteSpentBuffer(chunk.length);
      }
    } catch (error) {
      throw unreachable(error);
    }
  }

  try {
    const headerTrail: Headers[] = [];
    for (let url = new URL(get.url); headerTrail.length <= MAX_REDIRECTS; ) {
      const headers = {
        "user-agent": "laneway",
        "accept-encoding": "identity",
        ...get.headers,
        ...credentials(get, url),
      };
      const target = { origin: url.origin, path: url.pathname + url.search };
      const response = await dispatcher
        .request({ ...target, method: "GET", headers, signal: context.signal })
        .catch((error: unknown) => Promise.reject(unreachable(error)));
      // A body that is left unread ends in an error, which is of no interest.
      const body = response.body.on("error", () => {});
      const status = response.statusCode;
      const said: Headers = new Map(Object.entries(response.headers).map(([name, value]) => [name, String(value)]));
      headerTrail.push(said);
      if (status < 300) return await read({ status, headers: said, headerTrail, body: bodyOf(body, said) });
      body.destroy();
      if (status >= 500 || status === 408 || status === 429) throw new Unreachable(`${url.host} answered ${status}`);
      if (!REDIRECTS.has(status)) throw new Refused(get.url, status);
      url = redirectTarget(url, said.get("location"));
    }
    throw new Failure(`${publicUrl(get.url)} redirects more than ${MAX_REDIRECTS} times; check the address.`);
  } finally {
    await dispatcher.destroy();
  }
}

/** Repeats `attempt` while the server is unreachable. Progress earns it more tries. */
export async function withRetries<T>(signal: AbortSignal, attempt: (onProgress: () => void) => Promise<T>): Promise<T> {
  let retries = 0;
  let maxRetries = MAX_RETRIES_BEFORE_PROGRESS;
  const onProgress = () => {
    retries = 0;
    maxRetries = MAX_RETRIES_AFTER_PROGRESS;
  };
  for (;;) {
    try {
      return await attempt(onProgress);
    } catch (error) {
      if (!(error instanceof Unreachable) || retries >= maxRetries) throw error;
      await delay(FIRST_RETRY_MS * 2 ** retries++, undefined, { signal });
    }
  }
}

export function getText(get: Get, maxBytes: number, context: SetupContext): Promise<string> {
  return withRetries(context.signal, () =>
    httpGet(get, context, async ({ body }) => {
      const chunks: Uint8Array[] = [];
      let bytes = 0;
      for await (const chunk of body) {
        bytes += chunk.length;
        if (bytes > maxBytes)
          throw new Failure(`${publicUrl(get.url)} sent over ${maxBytes} bytes; check the address.`);
        chunks.push(chunk);
      }
      return Buffer.concat(chunks).toString();
    }),
  );
}

/** The base URL that an environment variable names, without its closing slash. */
export function baseUrl(env: NodeJS.ProcessEnv, variable: string, fallback: string): string {
  const url = env[variable]?.trim() || fallback;
  if (/^https?:\/\//i.test(url) && URL.canParse(url)) return url.replace(/\/+$/, "");
  throw new Failure(`${variable} must be a URL that starts with http:// or https://.`);
}

/** Without the password or signature that a URL may carry. */
export function publicUrl(url: string): string {
  const { origin, pathname } = new URL(url);
  return origin + pathname.replace(/\/$/, "");
}

function credentials({ url, token }: Get, target: URL): { authorization?: string } {
  const { origin, username, password } = new URL(url);
  if (target.origin !== origin) return {};
  if (username)
    return { authorization: `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString("base64")}` };
  return token ? { authorization: `Bearer ${token}` } : {};
}

function redirectTarget(from: URL, location: string | undefined): URL {
  const to = location && URL.canParse(location, from.href) ? new URL(location, from) : null;
  if (to && (to.protocol === "https:" || to.protocol === from.protocol)) return to;
  throw new Failure(
    `${publicUrl(from.href)} redirects to an address that is invalid or less secure; check the address.`,
  );
}

function stallTimeoutMs(env: NodeJS.ProcessEnv): number {
  if (env.LANEWAY_DOWNLOAD_TIMEOUT) {
    const { data, error } = durationMs.safeParse(env.LANEWAY_DOWNLOAD_TIMEOUT);
    if (error) throw new Failure(`LANEWAY_DOWNLOAD_TIMEOUT ${error.issues[0]?.message}.`);
    return data;
  }
  // Whoever has a slow hub mirror has already told the hub's own client, in seconds.
  return Math.max(DEFAULT_STALL_MS, durationMs.safeParse(`${env.HF_HUB_DOWNLOAD_TIMEOUT}s`).data ?? 0);
}

function networkReason(error: unknown): string {
  if (error instanceof Error && error.cause instanceof Error) return networkReason(error.cause);
  const code = errorCode(error) ?? "";
  if (/^UND_ERR_(HEADERS|BODY)_TIMEOUT$/.test(code)) return "it stalled for longer than LANEWAY_DOWNLOAD_TIMEOUT";
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) return `${messageOf(error)}; NODE_EXTRA_CA_CERTS can name your own authority`;
  return messageOf(error).split("\n")[0] || code;
}
