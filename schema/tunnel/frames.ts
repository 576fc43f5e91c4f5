import type { z } from "zod";
import { MAX_MESSAGE_BYTES, ProtocolError } from "./protocol.ts";

// A binary message is a run of frames: type (1 byte), stream (4), payload length (4), payload. Big-endian.
const HEADER_BYTES = 9;

export const FrameType = {
  /** Either way, on stream 0: JSON about the host as a whole. */
  control: 1,
  /** To the agent: JSON that starts a request. */
  open: 2,
  /** To the agent: bytes of the request. */
  body: 3,
  /** To the agent: nobody waits for this reply any more. */
  cancel: 4,
  /** To the coordinator: JSON with the reply's status. */
  head: 5,
  /** To the coordinator: bytes of the reply. */
  data: 6,
  /** To the coordinator: JSON that ends the stream. */
  end: 7,
  /** Either way: how many of the stream's bytes have been passed on so far, as a float64. */
  credit: 8,
} as const;

export interface Frame {
  type: number;
  stream: number;
  payload: Uint8Array;
}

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

/** Packs frames, in order, into as few messages as the size limit allows. */
export function encodeMessages(frames: readonly Frame[]): Uint8Array[] {
  const messages: Uint8Array[] = [];
  let batch: Frame[] = [];
  let size = 0;
  for (const frame of frames) {
    const frameBytes = HEADER_BYTES + frame.payload.length;
    if (size > 0 && size + frameBytes > MAX_MESSAGE_BYTES) {
      messages.push(encodeMessage(batch, size));
      batch = [];
      size = 0;
    }
    batch.push(frame);
    size += frameBytes;
  }
  if (size > 0) messages.push(encodeMessage(batch, size));
  return messages;
}

function encodeMessage(frames: readonly Frame[], size: number): Uint8Array {
  const message = new Uint8Array(size);
  const view = new DataView(message.buffer);
  let offset = 0;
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
export function decodeMessage(message: Uint8Array): Frame[] {
  if (message.length > MAX_MESSAGE_BYTES) throw new ProtocolError("message is too large");
  const view = new DataView(message.buffer, message.byteOffset, message.length);
  const frames: Frame[] = [];
  for (let offset = 0; offset < message.length; ) {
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
  return frames;
}
