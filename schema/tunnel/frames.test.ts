import * as fc from "fast-check";
import { expect, test } from "vitest";
import { batches, creditFrame, decodeMessage, encodeMessage, readCredit } from "./frames.ts";
import { eventsFrame, readEvents } from "./progress.ts";
import { MAX_CHUNK_BYTES, ProtocolError } from "./protocol.ts";

const SEEDED = { seed: 1, numRuns: 300 };
const ENVELOPE = { session: 1, sequence: 2, acknowledged: 0 };
const bytes = fc.uint8Array({ maxLength: 50 });
const frame = fc.record({ type: fc.nat(255), stream: fc.nat(2 ** 32 - 1), payload: bytes });
const message = fc.record({
  session: fc.nat(2 ** 32 - 1),
  sequence: fc.maxSafeNat(),
  acknowledged: fc.maxSafeNat(),
  frames: fc.array(frame),
});

test("the wire format is session, sequence and acknowledgement, and then each frame's type, stream and payload", () => {
  const encoded = encodeMessage({ ...ENVELOPE, frames: [{ type: 6, stream: 258, payload: Uint8Array.of(7, 8) }] });
  const parts = ["00000001", "4000000000000000", "0000000000000000", "06", "00000102", "00000002", "0708"];
  expect(Buffer.from(encoded).toString("hex")).toBe(parts.join(""));
});

test("any message comes back as it was sent", async () => {
  await fc.assert(
    fc.property(message, (sent) => void expect(decodeMessage(encodeMessage(sent))).toEqual(sent)),
    SEEDED,
  );
});

test("many frames are divided among small messages, in order", () => {
  const payload = new Uint8Array(MAX_CHUNK_BYTES);
  const frames = Array.from({ length: 5 }, (_, stream) => ({ type: 6, stream, payload }));
  expect(batches(frames).map((batch) => batch.map(({ stream }) => stream))).toEqual([[0, 1], [2, 3], [4]]);
});

test("a message that is cut inside a frame is a protocol error", async () => {
  await fc.assert(
    fc.property(frame, fc.nat(), (whole, cut) => {
      const encoded = encodeMessage({ ...ENVELOPE, frames: [whole] });
      const kept = encoded.length - 1 - (cut % (whole.payload.length + 8));
      expect(() => decodeMessage(encoded.subarray(0, kept))).toThrow(ProtocolError);
    }),
    SEEDED,
  );
});

test("a damaged message is a protocol error, or is read as just what its bytes say", async () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.property(message, damage, fc.nat(8), (sent, changes, cut) => {
      const encoded = encodeMessage(sent);
      for (const [at, byte] of changes) encoded[at % encoded.length] = byte;
      const damaged = encoded.subarray(0, encoded.length - cut);
      let again: Uint8Array;
      try {
        again = encodeMessage(decodeMessage(damaged));
      } catch (error) {
        return error instanceof ProtocolError;
      }
      return Buffer.from(again).equals(damaged);
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});

test("events travel with their progress", async () => {
  const progress = fc.record({ tokens: fc.nat(), plain: fc.boolean(), text: bytes });
  await fc.assert(
    fc.property(bytes, progress, (events, sent) => {
      expect(readEvents(eventsFrame(1, events, sent))).toEqual({ ...sent, events });
    }),
    SEEDED,
  );
});

test("credit is only for bytes that were sent", () => {
  expect(readCredit(creditFrame(1, 2 ** 40), 2 ** 40)).toBe(2 ** 40);
  for (const passed of [101, -1, Number.NaN])
    expect(() => readCredit(creditFrame(1, passed), 100)).toThrow(ProtocolError);
});
