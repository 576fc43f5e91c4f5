import * as fc from "fast-check";
import { expect, test } from "vitest";
import {
  assembled,
  callDelta,
  chunkOf,
  converted,
  engineReplies,
  recordedReplies,
  STAMP,
  streamOf,
  USAGE,
} from "../../../test/stand-ins/engine-replies.ts";
import { MAX_HELD_CHARS } from "../tool-calls.ts";
import { translateMessages } from "./convert-request.ts";

const REQUEST = { model: "m", max_tokens: 9, messages: [{ role: "user", content: "Hi" }], stop_sequences: ["END"] };
const { stream, whole } = translateMessages(REQUEST, STAMP);

function eventsOf(text: string) {
  return text
    .split("\n\n")
    .slice(0, -1)
    .map((each) => {
      const [, name, data] = /^event: (\w+)\ndata: ([^\n]*)$/.exec(each)!;
      const event = JSON.parse(data!);
      expect(event.type).toBe(name);
      return event;
    });
}

/** Fails unless the events are well-formed. */
function messageOf(text: string) {
  const events = eventsOf(text);
  expect(events.map(({ type }) => type).join(" ")).toMatch(
    /^message_start (content_block_start (content_block_delta )+content_block_stop )*message_delta message_stop$/,
  );
  const { message } = events[0];
  let json = "";
  for (const { type, index, content_block, delta, usage } of events.slice(1, -1)) {
    if (type === "message_delta") return { ...message, ...delta, usage };
    if (content_block) message.content.push(content_block);
    expect(index).toBe(message.content.length - 1);
    const block = message.content[index];
    if (delta?.type === "input_json_delta") json += delta.partial_json;
    else if (delta) block[delta.type.replace("_delta", "")] += delta[delta.type.replace("_delta", "")];
    if (type === "content_block_stop" && block.type === "tool_use") [block.input, json] = [JSON.parse(json), ""];
  }
}

test("however a stream is cut, its events are well-formed and add up to the unstreamed reply", async () => {
  const property = fc.property(engineReplies, (reply) => {
    const message = messageOf(converted(stream(), reply.stream, reply.readSizes));
    expect(message).toEqual(whole(reply.whole));
    const said = (type: string) => message.content.find((block: { type: string }) => block.type === type)?.[type] ?? "";
    expect([said("thinking"), said("text")]).toEqual([reply.thinking, reply.text]);
  });
  await fc.assert(property, { seed: 6, numRuns: 300 });
});

test.each(recordedReplies)("the recorded $name adds up", (reply) => {
  expect(messageOf(converted(stream(), reply.stream, [7]))).toEqual(whole(reply.whole));
});

test.each([
  [chunkOf({ content: "a" }, "stop"), "end_turn", null],
  [chunkOf({ content: "a" }, "length"), "max_tokens", null],
  [chunkOf({ content: "a" }, "content_filter"), "refusal", null],
  [chunkOf({ content: "a" }, "stop", { stop_reason: "END" }), "stop_sequence", "END"],
  [chunkOf({ content: "a" }, "stop", { stop_reason: 128_009 }), "end_turn", null],
  [chunkOf(callDelta(0, "{}", "f"), "stop"), "tool_use", null],
  [chunkOf(callDelta(0, "{}", "f"), "length"), "max_tokens", null],
])("%j stops with %s", (chunk, stop_reason, stop_sequence) => {
  const chunks = [chunk, { choices: [], usage: USAGE }];
  const expected = {
    stop_reason,
    stop_sequence,
    usage: { input_tokens: 10, cache_read_input_tokens: 20, output_tokens: 7 },
  };
  expect(messageOf(converted(stream(), streamOf(chunks)))).toMatchObject(expected);
  expect(whole(assembled(chunks))).toMatchObject(expected);
});

test("calls are told apart by index or by id, and arguments that are no object are wrapped", () => {
  const deltas = [
    callDelta(0, '{"a"', "f"),
    callDelta(1, "[1", "g", "x"),
    callDelta(0, ":1}"),
    callDelta(1, "]"),
    callDelta(1, "", "h", "y"),
  ];
  const chunks = [...deltas.map((delta) => chunkOf(delta)), chunkOf({}, "stop")];
  expect(messageOf(converted(stream(), streamOf(chunks))).content).toMatchObject([
    { id: "toolu_req_1_0", name: "f", input: { a: 1 } },
    { id: "x", name: "g", input: { arguments: [1] } },
    { id: "y", name: "h", input: {} },
  ]);
});

test("calls that follow one another stream at once, at any length", () => {
  const converter = stream();
  converter.chunk(chunkOf(callDelta(0, '{"a":"}"}', "f")));
  expect(converter.chunk(chunkOf(callDelta(1, '{"b":"', "g")))).toMatch(/content_block_stop.*"g".*partial_json/s);
  const long = "x".repeat(MAX_HELD_CHARS / 2);
  for (let count = 0; count < 3; count++)
    expect(converter.chunk(chunkOf(callDelta(1, long))).length).toBeGreaterThan(long.length);
});

test("what is held back is bounded, and pings go out meanwhile", () => {
  let nowMs = 0;
  const converter = translateMessages(REQUEST, { ...STAMP, now: () => nowMs }).stream();
  converter.chunk(chunkOf(callDelta(0, "{", "f")));
  expect(converter.chunk(chunkOf(callDelta(1, "{", "g")))).toBe("");
  nowMs = 5000;
  expect(eventsOf(converter.chunk(chunkOf(callDelta(1, " "))))).toEqual([{ type: "ping" }]);
  const long = "x".repeat(MAX_HELD_CHARS + 1);
  expect(() => converter.chunk(chunkOf(callDelta(1, long)))).toThrow(/too long/);
  expect(() => converter.chunk(chunkOf({ content: long }))).toThrow(/too much/);
});

test.each([
  ["no finish reason", streamOf([chunkOf({ content: "a" })])],
  ["a lost connection", `data: ${JSON.stringify(chunkOf({ content: "a" }))}\n\n`],
  ["an engine's error", streamOf([chunkOf({ content: "a" }), { error: { message: "It died" } }])],
  [
    "a fragment for a stopped block",
    streamOf(
      [callDelta(0, "{}", "f"), callDelta(1, "{}", "g"), callDelta(0, "{}")].map((delta) => chunkOf(delta, "stop")),
    ),
  ],
])("%s ends the stream with an error and no finish", (_, text) => {
  const sent = converted(stream(), text);
  expect(eventsOf(sent).at(-1)).toMatchObject({ type: "error", error: { type: "api_error" } });
  expect(sent).not.toMatch(/message_delta|message_stop/);
});
