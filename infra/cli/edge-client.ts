import { Agent, request } from "undici";
import { z } from "zod";
import type { createJoinToken } from "../../schema/admin.ts";
import { Failure, messageOf } from "../../schema/failure.ts";
import { MIB } from "../../schema/units.ts";

const TIMEOUT_MS = 30_000;
const MAX_REPLY_BYTES = 64 * MIB;
const PAGE_ITEMS = 200;
export const MAX_LIST_ITEMS = 100_000;

const errorReply = z.object({ error: z.object({ message: z.string() }) });
const joinTokenReply = z.looseObject({ id: z.string(), token: z.string() });

type Method = "GET" | "POST" | "PUT" | "DELETE";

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
  readonly #dispatcher = new Agent({ maxResponseSize: MAX_REPLY_BYTES });

  constructor(url: string, key: string) {
    this.url = url;
    this.#key = key;
  }

  async call<Reply>(method: Method, path: string, reply: z.ZodType<Reply>, body?: object): Promise<Reply> {
    const { status, json } = await this.#exchange(method, path, body);
    if (status === 401) {
      throw new Failure(`The edge at ${this.url} refused the key. Give its admin key in LANEWAY_ADMIN_KEY or --key.`);
    }
    const refusal = errorReply.safeParse(json);
    if (status >= 400 && refusal.success) throw new Refused(refusal.data.error.message, json);
    const parsed = reply.safeParse(json);
    if (status < 300 && parsed.success) return parsed.data;
    throw new Failure(`${this.url} did not answer as this version of Laneway does (HTTP ${status}). Check the URL.`);
  }

  /** The first `maxItems` of a list, over as many pages as that takes. */
  async list<Item>(
    path: string,
    item: z.ZodType<Item>,
    { filter = {}, maxItems = MAX_LIST_ITEMS }: { filter?: Record<string, string>; maxItems?: number } = {},
  ): Promise<Item[]> {
    const page = z.object({ data: z.array(item), next_cursor: z.string().nullable() });
    const query = new URLSearchParams(filter);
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

  async #exchange(method: Method, path: string, body: object | undefined): Promise<{ status: number; json: unknown }> {
    try {
      const response = await request(this.url + path, {
        method,
        headers: { authorization: `Bearer ${this.#key}`, ...(body && { "content-type": "application/json" }) },
        body: body && JSON.stringify(body),
        dispatcher: this.#dispatcher,
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      return { status: response.statusCode, json: jsonOrNothing(await response.body.text()) };
    } catch (error) {
      // A name with several addresses fails with an AggregateError, whose own message is empty.
      const reason = messageOf(error instanceof AggregateError ? error.errors[0] : error).trim();
      throw new Failure(`Cannot reach the edge at ${this.url} (${reason}). Start it, or name another with --url.`);
    }
  }
}

function jsonOrNothing(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
