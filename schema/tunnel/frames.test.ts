import * as fc from "fast-check";
import { expect, test } from "vitest";
import { creditFrame, decodeMessage, encodeMessages, readCredit } from "./frames.ts";
import { MAX_CHUNK_BYTES, MAX_MESSAGE_BYTES, ProtocolError } from "./protocol.ts";

const SEEDED = { seed: 1, numRuns: 300 };
const frame = fc.record({ type: fc.nat(255), stream: fc.nat(2 ** 32 - 1), payload: fc.uint8Array({ maxLength: 50 }) });

test("the wire format is type, stream, length and payload", () => {
  const [message] = encodeMessages([{ type: 6, stream: 258, payload: Uint8Array.of(7, 8) }]);
  expect([...message!]).toEqual([6, 0, 0, 1, 2, 0, 0, 0, 2, 7, 8]);
});

test("any frames come back as they were sent", async () => {
  await fc.assert(
    fc.property(fc.array(frame), (frames) => {
      expect(encodeMessages(frames).flatMap(decodeMessage)).toEqual(frames);
    }),
    SEEDED,
  );
});

test("many frames are split over messages that the runtime takes", () => {
  const frames = Array.from({ length: 40 }, (_, stream) => ({
    type: 6,
    stream,
    payload: new Uint8Array(MAX_CHUNK_BYTES),
  }));
  const messages = encodeMessages(frames);
  expect(messages.map(({ length }) => length <= MAX_MESSAGE_BYTES)).toEqual([true, true, true]);
  expect(messages.flatMap(decodeMessage).map(({ stream }) => stream)).toEqual(frames.map(({ stream }) => stream));
});

test("a message that is cut inside a frame is a protocol error", async () => {
  await fc.assert(
    fc.property(frame, fc.nat(), (whole, cut) => {
      const [message] = encodeMessages([whole]);
      expect(() => decodeMessage(message!.subarray(0, 1 + (cut % (message!.length - 1))))).toThrow(ProtocolError);
    }),
    SEEDED,
  );
});

test("credit is only for bytes that were sent", () => {
  expect(readCredit(creditFrame(1, 2 ** 40), 2 ** 40)).toBe(2 ** 40);
  for (const bytes of [101, -1, Number.NaN])
    expect(() => readCredit(creditFrame(1, bytes), 100)).toThrow(ProtocolError);
});
