import * as fc from "fast-check";
import { expect, test } from "vitest";
import {
  callDelta,
  chunkOf,
  converted,
  engineReplies,
  recordedReplies,
  STAMP,
  streamOf,
} from "../../../test/stand-ins/engine-replies.ts";
import { translateChat, translateGenerate } from "./convert-request.ts";

const REQUEST = { model: "m", messages: [{ role: "user", content: "Hi" }] };
const chat = translateChat(REQUEST, STAMP);
const generate = translateGenerate({ model: "m", prompt: "Hi" }, STAMP);

const linesOf = (text: string) =>
  text
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** Fails unless the lines are well-formed. */
function replyOf(text: string) {
  const lines = linesOf(text);
  expect(lines.map(({ model, done }) => [model, done])).toEqual(lines.map((_, at) => ["m", at === lines.length - 1]));
  const last = lines.at(-1);
  const sum = last.message ?? last;
  for (const line of lines.slice(0, -1)) {
    const said = line.message ?? line;
    for (const key of ["content", "response", "thinking"]) if (said[key]) sum[key] = (sum[key] ?? "") + said[key];
    if (said.tool_calls) sum.tool_calls = said.tool_calls;
  }
  return last;
}

test("however a stream is cut, its lines are well-formed and add up to the unstreamed reply", async () => {
  const property = fc.property(engineReplies, fc.constantFrom(chat, generate), (reply, { stream, whole }) => {
    const sum = replyOf(converted(stream(), reply.stream, reply.readSizes));
    expect(sum).toEqual(whole(reply.whole));
    expect([sum.message?.content ?? sum.response, (sum.message ?? sum).thinking ?? ""]).toEqual([
      reply.text,
      reply.thinking,
    ]);
    expect(sum.done_reason).toBe(reply.finish === "length" ? "length" : "stop");
    if (sum.message) expect(sum.message.tool_calls ?? []).toHaveLength(reply.calls.length);
  });
  await fc.assert(property, { seed: 6, numRuns: 300 });
});

test.each(recordedReplies)("the recorded $name adds up", (reply) => {
  expect(replyOf(converted(chat.stream(), reply.stream, [7]))).toEqual(chat.whole(reply.whole));
});

test("a long tool call keeps the stream alive, comes whole, and is timed in nanoseconds", () => {
  let nowMs = 200;
  const converter = translateChat(REQUEST, { ...STAMP, now: () => nowMs }).stream();
  expect(converter.chunk(chunkOf(callDelta(0, '{"a"', "f")))).toBe("");
  nowMs = 5200;
  expect(linesOf(converter.chunk(chunkOf(callDelta(0, ":1}"), "stop")))).toEqual([
    { model: "m", created_at: "1970-01-01T00:00:05.200Z", message: { role: "assistant", content: "" }, done: false },
  ]);
  expect(linesOf(converter.end())).toMatchObject([
    { message: { tool_calls: [{ function: { name: "f", arguments: { a: 1 } } }] } },
    { total_duration: 5.2e9, load_duration: 0, prompt_eval_duration: 0.2e9, eval_duration: 5e9 },
  ]);
});

test("a reply with no finish reason is an error", () => {
  const lines = linesOf(converted(chat.stream(), streamOf([chunkOf({ content: "a" })])));
  expect(lines).toMatchObject([{ done: false }, { error: expect.stringContaining("incomplete") }]);
  expect(() => chat.whole({ choices: [{ message: { content: "a" } }] })).toThrow(/incomplete/);
});
