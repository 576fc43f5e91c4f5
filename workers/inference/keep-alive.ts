import { KEEP_ALIVE_MS } from "../../schema/sse.ts";
import { type WireError, wireError } from "../dialects/dialect.ts";
import type { EdgeContext } from "../env.ts";
import { asApiError } from "../http/errors.ts";
import type { Presenter } from "./presenter.ts";
import { readFailure } from "./provider-failure.ts";
import { within } from "./within.ts";

const encoder = new TextEncoder();

/**
 * Presents `pending` as it is if it comes within `holdMs`. Otherwise it answers 200, writes filler until the reply
 * comes, and can tell of a failure only in the body.
 */
export async function keepAlive(
  c: EdgeContext,
  pending: Promise<Response>,
  presenter: Presenter,
  holdMs: number,
): Promise<Response> {
  const { filler } = presenter;
  if (!filler) return presented(c, await pending, presenter);
  const early = await within(pending, holdMs);
  if (early) return presented(c, early, presenter);
  const { readable, writable } = new IdentityTransformStream();
  // A write fails only when the client has gone, and the request's signal has then cancelled the work.
  c.executionCtx.waitUntil(
    relayLate(pending, writable, { ...presenter, filler }).catch(() => writable.abort().catch(() => {})),
  );
  return new Response(readable, {
    headers: {
      "content-type": presenter.contentType,
      // A compressor would hold the filler back.
      "content-encoding": "identity",
      "cache-control": "no-store",
      "x-accel-buffering": "no",
      "x-request-id": c.get("requestId"),
    },
  });
}

/** For a response that came before any headers went out. */
export function presented(c: EdgeContext, response: Response, presenter: Presenter): Response | Promise<Response> {
  const { present, convert, contentType } = presenter;
  if (!response.ok) return response;
  if (!convert || !response.body) return present ? present(response) : response;
  const { readable, writable } = new IdentityTransformStream();
  c.executionCtx.waitUntil(convert(response.body, writable).catch(() => {}));
  const converted = new Response(readable, response);
  converted.headers.set("content-type", contentType);
  return converted;
}

async function relayLate(
  pending: Promise<Response>,
  writable: WritableStream,
  presenter: Presenter & { filler(): string },
): Promise<void> {
  const failed = (error: unknown): Response => asApiError(error).toResponse();
  const settled = pending.catch(failed);
  const writer = writable.getWriter();
  let response: Response | null = null;
  try {
    while (!response) {
      await writer.write(encoder.encode(presenter.filler()));
      response = await within(settled, KEEP_ALIVE_MS);
    }
    if (response.ok && presenter.present)
      response = await Promise.resolve(response).then(presenter.present).catch(failed);
    if (!response.ok) {
      await writer.write(encoder.encode(presenter.inBand(await errorOf(response))));
      return await writer.close();
    }
  } finally {
    writer.releaseLock();
  }
  if (presenter.convert && response.body) await presenter.convert(response.body, writable);
  else await response.body?.pipeTo(writable);
}

/** With what its status and headers would have said. */
async function errorOf(response: Response): Promise<WireError> {
  const { status, headers, error } = await readFailure(response);
  const retryAfter = headers.get("retry-after");
  return { ...wireError(error, status), ...(retryAfter && { retry_after: Number(retryAfter) }) };
}
