import { ApiError } from "../../schema/api-error.ts";
import { MAX_REQUEST_BYTES } from "../../schema/tunnel/protocol.ts";
import { MIB } from "../../schema/units.ts";
import type { EdgeContext } from "../env.ts";
import { readBody } from "../http/body.ts";
import { ByteBudget, type Lease } from "./byte-budget.ts";
import { within } from "./within.ts";

const LARGE_ABOVE_BYTES = MIB;
/** What a waiting request holds beside its body. */
const OVERHEAD_BYTES = 8 * 1024;
/** A little under the 60 s after which common proxies give up. */
const MAX_WAIT_MS = 55_000;
const POLL_MS = 25;
const LEASE_MS = 30_000;
/** Others wait while a large body is read, so it has `LEASE_MS` and then must keep up 128 KiB a second. */
const MIN_BYTES_PER_MS = 131;

// Of an isolate's 128 MB, parsing the largest body takes twice its size again for a moment.
const budget = new ByteBudget({
  totalBytes: 48 * MIB,
  largeBytes: MAX_REQUEST_BYTES + OVERHEAD_BYTES,
  largeAboveBytes: LARGE_ABOVE_BYTES,
  maxWaiting: 256,
});
const holds = new WeakMap<Request, BodyHold>();

/** One request's share of the isolate's memory for bodies, until the last of its holders lets go. */
export class BodyHold {
  #lease: Lease | null = null;
  #holders = 1;
  readonly #hangUp: AbortSignal;

  constructor(hangUp: AbortSignal) {
    this.#hangUp = hangUp;
    hangUp.addEventListener("abort", this.drop);
  }

  /** At once for a small body. A large one waits its turn, unread. */
  reserve(bytes: number, signal: AbortSignal): Promise<void> | undefined {
    const now = Date.now();
    this.drop();
    const lease = budget.request(bytes + OVERHEAD_BYTES, now, now + LEASE_MS);
    if (!lease) throw edgeBusy();
    this.#lease = lease;
    return lease.isLarge ? this.#await(lease, signal) : undefined;
  }

  resize(bytes: number): void {
    if (this.#lease) budget.resize(this.#lease, bytes + OVERHEAD_BYTES);
    this.renew();
  }

  /** Throws a 429 if there is no room. */
  grow(bytes: number): void {
    this.renew();
    if (!this.#lease || budget.grow(this.#lease, bytes + OVERHEAD_BYTES, Date.now())) return;
    // At once, so that of two which grow side by side, one is left.
    this.drop();
    throw edgeBusy();
  }

  /** Call every few seconds while holding on. */
  renew(forMs = LEASE_MS): void {
    if (this.#lease) this.#lease.expiresAt = Date.now() + forMs;
  }

  share(): this {
    this.#holders += 1;
    return this;
  }

  release(): void {
    if (--this.#holders > 0) return;
    this.#hangUp.removeEventListener("abort", this.drop);
    this.drop();
  }

  readonly drop = (): void => {
    if (this.#lease) budget.release(this.#lease);
    this.#lease = null;
  };

  async #await(lease: Lease, signal: AbortSignal): Promise<void> {
    const deadline = Date.now() + MAX_WAIT_MS;
    // Polled, since a promise that another request settles may never resume this one.
    while (!budget.claim(lease, Date.now())) {
      if (signal.aborted || Date.now() > deadline) throw edgeBusy();
      this.renew();
      await scheduler.wait(POLL_MS);
    }
  }
}

/** Reads an inference request's body once there is room for it, and counts it until `use` has settled. */
export async function withBody(c: EdgeContext, use: (body: Uint8Array) => Promise<Response>): Promise<Response> {
  const request = c.req.raw;
  const hold = new BodyHold(request.signal);
  holds.set(request, hold);
  try {
    return await use(await read(request, hold));
  } finally {
    hold.release();
  }
}

/** For work that still needs the body after the response has begun. Call `release` on it afterwards. */
export function holdBody(c: EdgeContext): BodyHold | undefined {
  return holds.get(c.req.raw)?.share();
}

function read(request: Request, hold: BodyHold): Promise<Uint8Array> {
  const stated = request.headers.get("content-length");
  if (stated === null && request.body) return readUnsized(request, request.body, hold);
  const bytes = Number(stated);
  // One that is over the limit is refused unread.
  const turn = bytes <= MAX_REQUEST_BYTES ? hold.reserve(bytes, request.signal) : undefined;
  if (!turn) return readBody(request, MAX_REQUEST_BYTES);
  return turn.then(() => inTime(readBody(request, MAX_REQUEST_BYTES), bytes, hold));
}

/** It counts as small until it proves otherwise, and then as the largest that there can be. */
async function readUnsized(request: Request, body: ReadableStream, hold: BodyHold): Promise<Uint8Array> {
  await hold.reserve(0, request.signal);
  let size = 0;
  let refusal: unknown;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    async transform(chunk, controller) {
      const wasSmall = size <= LARGE_ABOVE_BYTES;
      size += chunk.length;
      try {
        if (size <= LARGE_ABOVE_BYTES) hold.resize(size);
        else if (wasSmall) await hold.reserve(MAX_REQUEST_BYTES, request.signal);
      } catch (error) {
        refusal = error;
        throw error;
      }
      hold.renew();
      controller.enqueue(chunk);
    },
  });
  const counted = new Response(body.pipeThrough(counter, { preventCancel: true }), { headers: request.headers });
  const reading = readBody(counted, MAX_REQUEST_BYTES).catch((error: unknown) => Promise.reject(refusal ?? error));
  return inTime(reading, MAX_REQUEST_BYTES, hold);
}

async function inTime(reading: Promise<Uint8Array>, bytes: number, hold: BodyHold): Promise<Uint8Array> {
  const limitMs = LEASE_MS + bytes / MIN_BYTES_PER_MS;
  hold.renew(limitMs);
  const body = await within(reading, limitMs);
  if (!body) throw new ApiError(408, "upload_too_slow", "The request body came at less than 128 KiB a second.");
  hold.resize(body.length);
  return body;
}

function edgeBusy(): ApiError {
  const message = "The edge holds as many requests as its memory allows. Try again shortly, or send fewer at once.";
  return new ApiError(429, "edge_busy", message, { retryAfterMs: 2000 });
}
