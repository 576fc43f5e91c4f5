import type { z } from "zod";
import { MAX_MESSAGE_BYTES, ProtocolError } from "./protocol.ts";

// A binary message is its session (4 bytes), sequence (float64) and acknowledgement (float64), and then a run of
// frames: type (1), stream (4), payload length (4), payload. Big-endian.
const ENVELOPE_BYTES = 20;
const HEADER_BYTES = 9;
/** Small enough that a slow link is heard from, a whole message at a time, well within the limit of silence. */
const BATCH_BYTES = 136 * 1024;

export const FrameType = {
  /** Either way, on stream 0: JSON about the host as a whole. */
  control: 1,
  /** To the agent: JSON that starts a request. */
  open: 2,
  /** To the agent: bytes of the request. */
  body: 3,
  /** To the agent: stop, and forget the request. It is another provider's now, or has been recorded. */
  cancel: 4,
  /** To the coordinator: JSON with the reply's status. */
  head: 5,
  /** To the coordinator: bytes of the reply. */
  data: 6,
  /** To the coordinator: JSON that ends the stream. */
  end: 7,
  /** Either way: how many of the stream's bytes have been passed on so far, as a float64. */
  credit: 8,
  /** To the coordinator: whole events of a completion, with what they add to it. See progress.ts. */
  events: 9,
  /** To the agent: sealed bytes that say whom the request charges, to give back if its record may have been lost. */
  voucher: 10,
  /** To the agent: the client has gone. Stop, and send an `end` with what was generated. */
  hangUp: 11,
} as const;

export interface Frame {
  type: number;
  stream: number;
  payload: Uint8Array;
}

export interface Message {
  session: number;
  /** Counts from 1 in each direction of a session. A message that only acknowledges has 0. */
  sequence: number;
  /** The last sequence that its sender has received. */
  acknowledged: number;
  frames: readonly Frame[];
}

export const NO_PAYLOAD = new Uint8Array();

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export function jsonFrame(type: number, stream: number, value: unknown): Frame {
  return { type, stream, payload: encoder.encode(JSON.stringify(value)) };
}

export function readJson<T>(frame: Frame, schema: z.ZodType<T>): T {
  let value: unknown;
  try {
    value = JSON.parse(decoder.decode(frame.payload));
  } catch {
    throw new ProtocolError(`frame of type ${frame.type} is not JSON`);
  }
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const issue = result.error.issues[0];
  throw new ProtocolError(`frame of type ${frame.type}: ${issue?.path.join(".")}: ${issue?.message}`);
}

export function creditFrame(stream: number, passedBytes: number): Frame {
  const payload = new Uint8Array(8);
  new DataView(payload.buffer).setFloat64(0, passedBytes);
  return { type: FrameType.credit, stream, payload };
}

export function readCredit({ payload }: Frame, sentBytes: number): number {
  const passedBytes = payload.length === 8 ? new DataView(payload.buffer, payload.byteOffset).getFloat64(0) : -1;
  if (!(passedBytes >= 0 && passedBytes <= sentBytes)) throw new ProtocolError("credit for bytes that were not sent");
  return passedBytes;
}

/** Divides frames, in order, among messages. Only a frame that is larger by itself makes one exceed `BATCH_BYTES`. */
export function batches(frames: readonly Frame[]): Frame[][] {
  const all: Frame[][] = [];
  let batch: Frame[] = [];
  let size = 0;
  for (const frame of frames) {
    const frameBytes = HEADER_BYTES + frame.payload.length;
    if (size > 0 && size + frameBytes > BATCH_BYTES) {
      all.push(batch);
      batch = [];
      size = 0;
    }
    batch.push(frame);
    size += frameBytes;
  }
  if (size > 0) all.push(batch);
  return all;
}

export function encodeMessage({ session, sequence, acknowledged, frames }: Message): Uint8Array {
  let size = ENVELOPE_BYTES;
  for (const { payload } of frames) size += HEADER_BYTES + payload.length;
  const message = new Uint8Array(size);
  const view = new DataView(message.buffer);
  view.setUint32(0, session);
  view.setFloat64(4, sequence);
  view.setFloat64(12, acknowledged);
  let offset = ENVELOPE_BYTES;
  for (const { type, stream, payload } of frames) {
    view.setUint8(offset, type);
    view.setUint32(offset + 1, stream);
    view.setUint32(offset + 5, payload.length);
    message.set(payload, offset + HEADER_BYTES);
    offset += HEADER_BYTES + payload.length;
  }
  return message;
}

/** The payloads are views of `message`, not copies. */
export function decodeMessage(message: Uint8Array): Message {
  if (message.length > MAX_MESSAGE_BYTES) throw new ProtocolError("message is too large");
  if (message.length < ENVELOPE_BYTES) throw new ProtocolError("message is cut short");
  const view = new DataView(message.buffer, message.byteOffset, message.length);
  const sequence = view.getFloat64(4);
  const acknowledged = view.getFloat64(12);
  if (!isCount(sequence) || !isCount(acknowledged)) throw new ProtocolError("message has no valid number");
  const frames: Frame[] = [];
  for (let offset = ENVELOPE_BYTES; offset < message.length; ) {
    const start = offset + HEADER_BYTES;
    const end = start > message.length ? start : start + view.getUint32(offset + 5);
    if (end > message.length) throw new ProtocolError("frame is cut short");
    frames.push({
      type: view.getUint8(offset),
      stream: view.getUint32(offset + 1),
      payload: message.subarray(start, end),
    });
    offset = end;
  }
  return { session: view.getUint32(0), sequence, acknowledged, frames };
}

function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}
