import type { Socket } from "node:net";
import { buildConnector, type Dispatcher, Pool } from "undici";
import { MIB } from "../../schema/units.ts";

const PROBE_TIMEOUT_MS = 5000;
const MAX_ANSWER_BYTES = 8 * MIB;
/** More than a keep-alive comment with its framing, and less than any chunk with a token. */
const KEEP_ALIVE_BYTES = 32;

export interface Answer {
  status: number;
  text: string;
}

export interface CallOptions {
  json?: object;
  timeoutMs?: number;
  signal?: AbortSignal;
}

/** The connections to one engine: a pool for consumers' requests, and another for the agent's own calls. */
export class EngineClient {
  readonly #requests: Pool;
  readonly #calls: Pool;
  readonly #headers: Record<string, string>;
  readonly #bytesSeen = new Map<Socket, number>();

  constructor(origin: string, headers: Record<string, string>) {
    const open = buildConnector({});
    const connect: buildConnector.connector = (options, callback) =>
      open(options, (...result) => {
        const [, socket] = result;
        if (socket)
          this.#bytesSeen.set(
            socket.once("close", () => this.#bytesSeen.delete(socket)),
            0,
          );
        callback(...result);
      });
    const patient = { headersTimeout: 0, bodyTimeout: 0 };
    this.#requests = new Pool(origin, { ...patient, connect });
    this.#calls = new Pool(origin, { ...patient, maxResponseSize: MAX_ANSWER_BYTES });
    this.#headers = headers;
  }

  get dispatcher(): Dispatcher {
    return this.#requests;
  }

  async call(method: "GET" | "POST", path: string, options: CallOptions = {}): Promise<Answer> {
    const { json, timeoutMs = PROBE_TIMEOUT_MS, signal } = options;
    signal?.throwIfAborted();
    const limit = new AbortController();
    const abort = () => limit.abort(signal?.reason);
    const timer = setTimeout(() => limit.abort(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    signal?.addEventListener("abort", abort);
    try {
      const headers = json ? { ...this.#headers, "content-type": "application/json" } : this.#headers;
      const body = json && JSON.stringify(json);
      const response = await this.#calls.request({ method, path, headers, body, signal: limit.signal });
      return { status: response.statusCode, text: await response.body.text() };
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    }
  }

  /** Null if there is no answer in time. */
  probe(path: string, signal?: AbortSignal): Promise<Answer | null> {
    return this.call("GET", path, { signal }).catch(() => null);
  }

  /** Read from the sockets' counters, so that it costs nothing per token. */
  hasStreamed(): boolean {
    let streamed = false;
    for (const [socket, seen] of this.#bytesSeen) {
      streamed ||= socket.bytesRead - seen > KEEP_ALIVE_BYTES;
      this.#bytesSeen.set(socket, socket.bytesRead);
    }
    return streamed;
  }

  /** The pool reads all that comes, unless a reply's reader has paused it. */
  heldBack(): number {
    return [...this.#bytesSeen.keys()].filter((socket) => socket.readableLength > 0).length;
  }

  close(): void {
    for (const pool of [this.#requests, this.#calls]) pool.destroy(new Error("the engine has stopped"), () => {});
  }
}
