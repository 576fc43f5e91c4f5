import { dataEvent, EVENT_STREAM, KEEP_ALIVE_COMMENT, KEEP_ALIVE_MS } from "../../schema/sse.ts";
import type { EdgeContext } from "../env.ts";
import { asApiError } from "../http/errors.ts";
import { readFailure } from "./provider-failure.ts";

const encoder = new TextEncoder();

/**
 * Gives `pending` as it is if it comes within `holdMs`. Otherwise it answers 200, writes filler until the reply comes,
 * and can tell of a failure only in the body.
 */
export async function keepAlive(
  c: EdgeContext,
  pending: Promise<Response>,
  { stream, holdMs }: { stream: boolean; holdMs: number },
): Promise<Response> {
  const early = await within(pending, holdMs);
  if (early) return early;
  const { readable, writable } = new IdentityTransformStream();
  const settled = pending.catch((error) => asApiError(error).toResponse());
  // A write fails only when the client has gone, and the request's signal has then cancelled the work.
  c.executionCtx.waitUntil(relayLate(settled, writable, stream).catch(() => writable.abort().catch(() => {})));
  return new Response(readable, {
    headers: {
      "content-type": stream ? EVENT_STREAM : "application/json",
      // A compressor would hold the filler back.
      "content-encoding": "identity",
      "cache-control": "no-store",
      "x-accel-buffering": "no",
      "x-request-id": c.get("requestId"),
    },
  });
}

async function relayLate(pending: Promise<Response>, writable: WritableStream, stream: boolean): Promise<void> {
  const writer = writable.getWriter();
  let response: Response | null = null;
  try {
    while (!response) {
      await writer.write(encoder.encode(stream ? KEEP_ALIVE_COMMENT : " "));
      response = await within(pending, KEEP_ALIVE_MS);
    }
    if (!response.ok) {
      const error = await errorOf(response);
      await writer.write(encoder.encode(stream ? dataEvent(error) : error));
      return await writer.close();
    }
  } finally {
    writer.releaseLock();
  }
  await response.body?.pipeTo(writable);
}

/** The error as one line of JSON, with what its status and headers would have said. */
async function errorOf(response: Response): Promise<string> {
  const { status, headers, error } = await readFailure(response);
  const retryAfter = headers.get("retry-after");
  return JSON.stringify({ error: { ...error, status, ...(retryAfter && { retry_after: Number(retryAfter) }) } });
}

export async function within(pending: Promise<Response>, limitMs: number): Promise<Response | null> {
  let timer: ReturnType<typeof setTimeout> | null = null;
  const timeUp = new Promise<null>((resolve) => {
    timer = setTimeout(() => resolve(null), limitMs);
  });
  try {
    return await Promise.race([pending, timeUp]);
  } finally {
    clearTimeout(timer);
  }
}
