import { dataEvent, EVENT_STREAM, KEEP_ALIVE_COMMENT } from "../../schema/sse.ts";
import type { WireError } from "../dialects/dialect.ts";

/** How a route's reply reaches its client, be it prompt or late. */
export interface Presenter {
  /** Of a late reply, whose headers go out before it. */
  contentType: string;
  /** What keeps a wait alive. Null for a body that nothing may precede: its headers are then held to the end. */
  filler: (() => string) | null;
  /** A failure after the headers have gone out. */
  inBand(error: WireError): string;
  /** Converts a successful response whole. With neither this nor `convert`, the edge adds no JavaScript to it. */
  present?(response: Response): Response | Promise<Response>;
  /** Converts a successful stream, and closes `writable`. */
  convert?(body: ReadableStream, writable: WritableStream): Promise<void>;
}

export const AS_JSON: Presenter = {
  contentType: "application/json",
  filler: () => " ",
  inBand: (error) => JSON.stringify({ error }),
};

export const AS_EVENTS: Presenter = {
  contentType: EVENT_STREAM,
  filler: () => KEEP_ALIVE_COMMENT,
  inBand: (error) => dataEvent(JSON.stringify({ error })),
};
