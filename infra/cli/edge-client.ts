import { StringDecoder } from "node:string_decoder";
import { type Dispatcher, request } from "undici";
import { z } from "zod";
import { dispatcherFor, networkReason } from "../../agent/index.ts";
import { Failure } from "../../schema/failure.ts";
import type { createJoinToken } from "../../schema/hosts.ts";
import { MIB } from "../../schema/units.ts";

const TIMEOUT_MS = 30_000;
const MAX_REPLY_CHARS = 64 * MIB;
const PAGE_ITEMS = 200;
export const MAX_LIST_ITEMS = 100_000;

const errorReply = z.object({ error: z.object({ message: z.string() }) });
const joinTokenReply = z.looseObject({ id: z.string(), token: z.string() });

type Method = "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
export type Filter = Record<string, string | undefined>;

/** The edge understood the call, and said no. */
export class Refused extends Failure {
  readonly reply: unknown;

  constructor(message: string, reply: unknown) {
    super(message);
    this.reply = reply;
  }
}

/** Calls an edge with the admin key. Whatever goes wrong is a Failure. */
export class EdgeClient {
  readonly url: string;
  readonly #key: string;
  readonly #dispatcher = dispatcherFor(process.env, { headersTimeout: TIMEOUT_MS, bodyTimeout: TIMEOUT_MS });

  constructor(url: string, key: string) {
    this.url = url;
    this.#key = key;
  }

  async call<Reply>(method: Method, path: string, reply: z.ZodType<Reply>, body?: object): Promise<Reply> {
    const response = await this.#send(method, path, body, AbortSignal.timeout(TIMEOUT_MS));
    const parsed = reply.safeParse(await this.#json(response));
    if (parsed.success) return parsed.data;
    throw this.#unexpected(response);
  }

  /** A text of any length, as it arrives. */
  async *download(path: string): AsyncIterable<string> {
    yield* this.#text(await this.#send("GET", path));
  }

  /** The first `maxItems` of a list, over as many pages as that takes. */
  async list<Item>(
    path: string,
    item: z.ZodType<Item>,
    { filter = {}, maxItems = MAX_LIST_ITEMS }: { filter?: Filter; maxItems?: number } = {},
  ): Promise<Item[]> {
    const page = z.object({ data: z.array(item), next_cursor: z.string().nullable() });
    const query = queryOf(filter);
    const items: Item[] = [];
    while (items.length < maxItems) {
      query.set("limit", String(Math.min(PAGE_ITEMS, maxItems - items.length)));
      const { data, next_cursor } = await this.call("GET", `${path}?${query}`, page);
      items.push(...data);
      if (next_cursor === null || data.length === 0) break;
      query.set("cursor", next_cursor);
    }
    return items;
  }

  createJoinToken(settings: z.input<typeof createJoinToken>): Promise<z.infer<typeof joinTokenReply>> {
    return this.call("POST", "/admin/v1/join-tokens", joinTokenReply, settings);
  }

  /** Returns only a success. */
  async #send(method: Method, path: string, body?: object, signal?: AbortSignal): Promise<Dispatcher.ResponseData> {
    const response = await request(this.url + path, {
      method,
      headers: { authorization: `Bearer ${this.#key}`, ...(body && { "content-type": "application/json" }) },
      body: body && JSON.stringify(body),
      dispatcher: this.#dispatcher,
      signal,
    }).catch((error: unknown) => {
      throw new Failure(
        `Cannot reach the edge at ${this.url} (${networkReason(error)}). Start it, or name another with --url.`,
      );
    });
    if (response.statusCode < 300) return response;
    const json = await this.#json(response);
    if (response.statusCode === 401) {
      throw new Failure(`The edge at ${this.url} refused the key. Give its admin key in LANEWAY_ADMIN_KEY or --key.`);
    }
    const { data } = errorReply.safeParse(json);
    throw data ? new Refused(data.error.message, json) : this.#unexpected(response);
  }

  async *#text({ body }: Dispatcher.ResponseData): AsyncIterable<string> {
    const decoder = new StringDecoder();
    try {
      for await (const chunk of body) yield decoder.write(chunk);
    } catch (error) {
      throw new Failure(`The answer of ${this.url} broke off (${networkReason(error)}). Try again.`);
    }
  }

  async #json(response: Dispatcher.ResponseData): Promise<unknown> {
    let text = "";
    for await (const chunk of this.#text(response)) {
      text += chunk;
      if (text.length > MAX_REPLY_CHARS) throw this.#unexpected(response);
    }
    return jsonOrNothing(text);
  }

  #unexpected({ statusCode }: Dispatcher.ResponseData): Failure {
    return new Failure(
      `${this.url} did not answer as this version of Laneway does (HTTP ${statusCode}). Check the URL.`,
    );
  }
}

export function queryOf(filter: Filter): URLSearchParams {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(filter)) if (value !== undefined) query.set(name, value);
  return query;
}

function jsonOrNothing(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
