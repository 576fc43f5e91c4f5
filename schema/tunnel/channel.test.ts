import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Channel } from "./channel.ts";
import { decodeMessage } from "./frames.ts";
import { ProtocolError } from "./protocol.ts";

/** One end, with what it has put on the wire and what it has been given. */
class End {
  readonly channel = new Channel(7, () => {});
  readonly got: number[] = [];
  wire: Uint8Array[] = [];
  pushed = 0;

  push(bytes: number): void {
    this.channel.push({ type: 6, stream: this.pushed++, payload: new Uint8Array(bytes) });
  }

  attach(): void {
    const { wire } = this;
    this.channel.attach((message) => wire.push(message));
  }

  deliverTo(other: End, count = Infinity): void {
    for (const message of this.wire.splice(0, count)) {
      for (const { stream } of other.channel.receive(decodeMessage(message))) other.got.push(stream);
    }
  }
}

const step = fc.record({
  side: fc.nat(1),
  does: fc.constantFrom("push", "push", "push", "flush", "flush", "deliver", "deliver", "lose", "notice", "dial"),
  size: fc.constantFrom(0, 1, 3, 70_000),
});

test("each frame arrives once and in order, wherever sockets are lost and whenever each end notices", async () => {
  await fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
      const ends = [new End(), new End()] as const;
      // An end that has not noticed goes on writing to the old socket.
      const lose = () => {
        for (const end of ends) end.wire = [];
      };
      const dial = () => {
        lose();
        for (const end of ends) end.attach();
      };
      dial();
      for (const { side, does, size } of steps) {
        const [end, other] = [ends[side]!, ends[1 - side]!];
        if (does === "push") end.push(size);
        else if (does === "flush") end.channel.flush();
        else if (does === "deliver") end.deliverTo(other, size);
        else if (does === "lose") lose();
        else if (does === "notice") end.channel.detach();
        else dial();
      }
      dial();
      for (const side of [0, 1, 0]) {
        ends[side]!.channel.flush();
        ends[side]!.deliverTo(ends[1 - side]!);
      }
      for (const [side, end] of ends.entries()) {
        expect(ends[1 - side]!.got).toEqual(Array.from({ length: end.pushed }, (_, index) => index));
        expect(end.channel.unacknowledgedBytes).toBe(0);
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("an end that only listens acknowledges now and then, so that the other can let go", () => {
  const sent: Uint8Array[] = [];
  const listener = new Channel(7, (flush) => flush());
  listener.attach((message) => sent.push(message));
  for (let sequence = 1; sequence <= 100; sequence++)
    listener.receive({ session: 7, sequence, acknowledged: 0, frames: [] });
  expect(sent.map((message) => decodeMessage(message).acknowledged)).toEqual([0, 32, 64, 96]);
});

test("a gap, a false acknowledgement or none at all is a protocol error, and another session's message is dropped", () => {
  const frames = [{ type: 6, stream: 1, payload: new Uint8Array(100) }];
  const channel = new Channel(7, (flush) => flush(), 100);
  const receive = (fields: object) => channel.receive({ session: 7, sequence: 1, acknowledged: 0, frames, ...fields });
  expect(receive({ session: 8 })).toEqual([]);
  expect(() => receive({ sequence: 2 })).toThrow(ProtocolError);
  expect(() => receive({ acknowledged: 1 })).toThrow(ProtocolError);
  channel.push(frames[0]!);
  expect(() => receive({})).toThrow(/unacknowledged/);
  expect(receive({ acknowledged: 1 })).toEqual(frames);
});
