import { type Frame, FrameType } from "./frames.ts";
import { ProtocolError } from "./protocol.ts";

// An `events` frame is: tokens (4 bytes), plain (1), the text's length (4), the text, and then the events themselves.
const PREFIX_BYTES = 9;

/** What some events add to an answer. It travels in their frame, so a coordinator never has one without the other. */
export interface Progress<Text = string> {
  /** In the whole answer so far. */
  tokens: number;
  /** Whether the answer so far is unfinished and nothing but text, so that another lane could go on from it. */
  plain: boolean;
  /** Empty unless it was asked for. */
  text: Text;
}

export function eventsFrame(stream: number, events: Uint8Array, { tokens, plain, text }: Progress<Uint8Array>): Frame {
  const payload = new Uint8Array(PREFIX_BYTES + text.length + events.length);
  const view = new DataView(payload.buffer);
  view.setUint32(0, tokens);
  view.setUint8(4, plain ? 1 : 0);
  view.setUint32(5, text.length);
  payload.set(text, PREFIX_BYTES);
  payload.set(events, PREFIX_BYTES + text.length);
  return { type: FrameType.events, stream, payload };
}

/** The bytes are views of the frame. */
export function readEvents({ payload }: Frame): Progress<Uint8Array> & { events: Uint8Array } {
  if (payload.length < PREFIX_BYTES) throw new ProtocolError("events are cut short");
  const view = new DataView(payload.buffer, payload.byteOffset, PREFIX_BYTES);
  const eventsAt = PREFIX_BYTES + view.getUint32(5);
  const text = payload.subarray(PREFIX_BYTES, eventsAt);
  return { tokens: view.getUint32(0), plain: view.getUint8(4) === 1, text, events: payload.subarray(eventsAt) };
}
