import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { FrameType } from "../../schema/tunnel/frames.ts";
import { readEvents } from "../../schema/tunnel/progress.ts";
import { Pacer } from "./pacer.ts";
import { ReplySender } from "./reply-sender.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const PROGRESS = { tokens: 1, plain: true, text: "" };

function streamAmong(requests: number) {
  const sent: string[] = [];
  const sender = new ReplySender(1, {
    send: (frame) => {
      if (frame.type === FrameType.events) sent.push(Buffer.from(readEvents(frame).events).toString());
      else if (frame.type === FrameType.end) sent.push("end");
    },
    finished() {},
    drained() {},
    ended() {},
    pacer: new Pacer(() => requests),
  });
  sender.head({ status: 200, content_type: "text/event-stream" });
  for (const text of ["a", "b", "c"]) sender.write(text, PROGRESS);
  return { sender, sent };
}

test("at rest, nothing waits", () => {
  expect(streamAmong(64).sent).toEqual(["a", "b", "c"]);
});

test("in a crowd the first token and the end go at once, and the rest together", () => {
  const { sender, sent } = streamAmong(5000);
  expect(sent).toEqual(["a"]);
  vi.advanceTimersByTime(200);
  expect(sent).toEqual(["a", "bc"]);
  sender.write("d", PROGRESS);
  sender.end({ error: null, prompt_tokens: 0, completion_tokens: 4 });
  expect(sent).toEqual(["a", "bc", "d", "end"]);
  vi.runAllTimers();
  expect(sent).toHaveLength(4);
});

test("a fast stream does not pile up while it waits for its round", () => {
  const { sender, sent } = streamAmong(5000);
  sender.write("x".repeat(20_000), PROGRESS);
  expect(sent.map(({ length }) => length)).toEqual([1, 2, 20_000]);
});
