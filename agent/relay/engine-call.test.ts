import { expect, test } from "vitest";
import { Answer } from "../../schema/reply/answer.ts";
import { creditFrame, type Frame, FrameType } from "../../schema/tunnel/frames.ts";
import { readEvents } from "../../schema/tunnel/progress.ts";
import { REPLY_WINDOW_BYTES } from "../../schema/tunnel/protocol.ts";
import { EngineCall } from "./engine-call.ts";
import { ReplySender } from "./reply-sender.ts";
import { answerReader } from "./response-readers.ts";

const token = (content: string, finish_reason: string | null = null, index = 0) =>
  `data: ${JSON.stringify({ choices: [{ index, delta: { content }, finish_reason }] })}\n\n`;
const USAGE = 'data: {"choices":[],"usage":{"prompt_tokens":7,"completion_tokens":2}}\n\n';
const DONE = "data: [DONE]\n\n";

/** A streamed request whose engine's bytes the test feeds by hand. */
function begin(contentType = "text/event-stream") {
  const frames: Frame[] = [];
  const controller: any = { paused: false, abort() {} };
  controller.pause = () => Object.assign(controller, { paused: true });
  controller.resume = () => Object.assign(controller, { paused: false });
  const sender = new ReplySender(1, {
    send: (frame) =>
      frames.push(
        frame.type === FrameType.events ? { ...frame, type: FrameType.data, payload: readEvents(frame).events } : frame,
      ),
    drained: () => call.resume(),
    finished() {},
    ended() {},
  });
  const answer = new Answer({ model: "m", route: "/chat/completions" }, sender);
  answer.shapeFor({ stream: true, wantsUsage: false });
  const results: string[] = [];
  const call = new EngineCall({
    readerFor: (head) => answerReader(answer, head, true),
    isBlocked: () => sender.blocked,
    settled: (result, error) => {
      results.push(result);
      if (error) answer.fail(error);
    },
  });
  call.onRequestStart(controller);
  call.onResponseStart(controller, 200, { "content-type": contentType });
  const sent = (type: number) =>
    Buffer.concat(frames.filter((frame) => frame.type === type).map(({ payload }) => payload)).toString();
  return {
    controller,
    sender,
    results,
    feed: (bytes: Uint8Array | string) => call.onResponseData(controller, Buffer.from(bytes)),
    end: () => call.onResponseEnd(),
    data: () => sent(FrameType.data),
    ending: () => JSON.parse(sent(FrameType.end)),
  };
}

test.each(["\n", "\r\n", "\r"])("a stream with %j endings gives the same reply wherever it is cut", (ending) => {
  const bytes = Buffer.from(`: hello\n\n${token("é")}${token("😀", "stop")}${USAGE}${DONE}`.replaceAll("\n", ending));
  for (let cut = 0; cut <= bytes.length; cut++) {
    const reply = begin();
    reply.feed(bytes.subarray(0, cut));
    reply.feed(bytes.subarray(cut));
    reply.end();
    expect(reply.data()).toBe(token("é") + token("😀", "stop") + DONE);
    expect([reply.results, reply.ending()]).toEqual([
      ["completed"],
      { error: null, prompt_tokens: 7, completion_tokens: 2 },
    ]);
  }
});

test("the opening chunk is held, and the first token is not", () => {
  const reply = begin();
  reply.feed(token(""));
  expect(reply.sender.started).toBe(false);
  reply.feed(token("a"));
  expect(reply.data()).toBe(token("") + token("a"));
});

test("a stream is broken unless every choice has finished", () => {
  const reply = begin();
  reply.feed(token("a", "stop", 0) + token("b", null, 1) + DONE);
  expect([reply.results, reply.ending().error]).toEqual([["failed"], expect.stringMatching(/no finish reason/)]);
  expect(reply.data()).not.toContain("[DONE]");
});

test("the engine is not read while the client is a window and a backlog behind", () => {
  const reply = begin();
  const event = token("x".repeat(1000));
  let events = 0;
  for (; !reply.controller.paused && events < 1000; events++) reply.feed(event);
  expect(reply.data()).toHaveLength(Math.ceil(REPLY_WINDOW_BYTES / event.length) * event.length);
  expect(Math.round((events * event.length) / REPLY_WINDOW_BYTES)).toBe(5);
  for (let round = 0; round < 5; round++) reply.sender.credit(creditFrame(1, reply.data().length));
  expect([reply.controller.paused, reply.data()]).toEqual([false, event.repeat(events)]);
});

test("an event with no end is not buffered for ever", () => {
  const reply = begin();
  reply.feed("data: ");
  for (let mib = 0; mib < 17; mib++) reply.feed("x".repeat(1024 * 1024));
  expect(reply.ending().error).toMatch(/too large an event/);
});

test("a web page in place of a stream is called one", () => {
  const reply = begin("text/html");
  reply.feed("<html>Sign in</html>");
  reply.end();
  expect(reply.ending().error).toMatch(/a web page/);
});

test("a server that ignores `stream` still gives the client a stream", () => {
  const reply = begin("application/json");
  reply.feed('{"choices":[{"index":0,"message":{"content":"Hi"},"finish_reason":"stop"}]}');
  reply.end();
  expect(reply.data()).toMatch(/^data: .*"delta":\{"content":"Hi"\}.*\n\ndata: \[DONE\]\n\n$/);
});
