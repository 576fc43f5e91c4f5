import { readdirSync, readFileSync } from "node:fs";
import * as fc from "fast-check";
import { accumulateResponse } from "openai/lib/responses/ResponseAccumulator";
import { expect, test } from "vitest";
import { Assembler } from "../../../schema/reply/assembler.ts";
import { EventConversion } from "../event-conversion.ts";
import { MAX_OUTPUT_CHARS, MAX_OUTPUT_ITEMS } from "./output.ts";
import { translateResponses } from "./translate-responses.ts";

const FIXTURES = new URL("../../../test/fixtures/", import.meta.url);
const DONE = "data: [DONE]\n\n";
const TOOLS = [
  { type: "function", name: "read" },
  { type: "custom", name: "patch" },
  { type: "namespace", name: "docs", tools: [{ type: "function", name: "find" }] },
];
const translation = translateResponses(
  { model: "m", input: "Hi", tools: TOOLS },
  { id: "req_1", arrivedMs: 0, now: () => 0 },
);

const chunk = (delta: object, finish_reason: string | null = null) => ({
  choices: [{ index: 0, delta, finish_reason }],
});
const fragment = (index: number, sent: unknown, name?: string, id?: string) =>
  chunk({ tool_calls: [{ index, id, function: { name, arguments: sent } }] });
const sse = (chunks: object[]): string => chunks.map((each) => `data: ${JSON.stringify(each)}\n\n`).join("");
const finished = (chunks: object[], reason = "stop"): string => sse([...chunks, chunk({}, reason)]) + DONE;
const responseOf = (stream: string): any => convert(stream).at(-1).response;
const typesOf = (events: any[]): string => events.map(({ type }) => type.replace("response.", "")).join(" ");

/** The events for an engine's stream that is read in pieces of these sizes, each checked. */
function convert(stream: string, sizes = [Number.POSITIVE_INFINITY]): any[] {
  const conversion = new EventConversion(translation.stream());
  const [bytes, decoder] = [new TextEncoder().encode(stream), new TextDecoder()];
  let text = "";
  for (let at = 0, read = 0; at < bytes.length; read++) {
    const size = sizes[read % sizes.length]!;
    text += conversion.feed(decoder.decode(bytes.subarray(at, at + size), { stream: true }));
    at += size;
  }
  if (!conversion.over) text += conversion.cut();
  const events = text
    .split("\n\n")
    .slice(0, -1)
    .map((block, sequence_number) => {
      const [name, data] = block.split("\ndata: ");
      const event = JSON.parse(data!);
      expect([name, event.sequence_number]).toEqual([`event: ${event.type}`, sequence_number]);
      return event;
    });
  checkLifecycle(events);
  return events;
}

function checkLifecycle(events: any[]): void {
  const open = new Map<number, string>();
  const done: unknown[] = [];
  // The official client's accumulator throws on a wrong index, id or type.
  events.reduce((snapshot, event) => accumulateResponse(event, snapshot), undefined);
  for (const event of events.filter((each) => "output_index" in each)) {
    const index = event.output_index;
    expect(open.has(index)).toBe(event.type !== "response.output_item.added");
    open.set(index, (open.get(index) ?? "") + (event.delta ?? ""));
    const whole = event.text ?? event.refusal ?? event.arguments ?? event.input ?? event.part?.text;
    if (whole !== undefined) expect(whole).toBe(open.get(index));
    if (event.type !== "response.output_item.done") continue;
    open.delete(index);
    done[index] = event.item;
  }
  const { type, response } = events.at(-1);
  expect(type).toBe(`response.${response.status}`);
  if (response.status !== "failed") expect([open.size, done]).toEqual([0, response.output]);
}

function unstreamed(chunks: any[]): unknown {
  const assembler = new Assembler();
  for (const each of chunks) assembler.add(each);
  return JSON.parse(JSON.stringify(translation.whole(assembler.result(true))));
}

test("a text has the whole lifecycle, though its first chunk is null and its last holds the finish reason", () => {
  const details = { prompt_tokens_details: { cached_tokens: 4 }, completion_tokens_details: { reasoning_tokens: 1 } };
  const usage = { choices: [], usage: { prompt_tokens: 7, completion_tokens: 2, ...details } };
  const first = { model: "served", ...chunk({ role: "assistant", content: null }) };
  const events = convert(sse([first, chunk({ content: "A" }), chunk({ content: "B" }, "stop"), usage]) + DONE);
  expect(typesOf(events)).toBe(
    "created in_progress output_item.added content_part.added output_text.delta output_text.delta output_text.done " +
      "content_part.done output_item.done completed",
  );
  expect(events.at(-1).response).toMatchObject({
    ...{ id: "resp_1", model: "served", tools: TOOLS, store: false },
    output: [{ type: "message", status: "completed", content: [{ type: "output_text", text: "AB" }] }],
    usage: {
      input_tokens: 7,
      output_tokens: 2,
      total_tokens: 9,
      input_tokens_details: { cached_tokens: 4 },
      output_tokens_details: { reasoning_tokens: 1 },
    },
  });
});

test("a call alone makes no message, even among line breaks and ended with stop", () => {
  const events = convert(
    finished([chunk({ content: "\n\n" }), fragment(0, "", "docs__find", "a"), chunk({ content: "\n" })]),
  );
  expect(typesOf(events)).toBe(
    "created in_progress output_item.added function_call_arguments.delta function_call_arguments.done output_item.done completed",
  );
  expect(events.at(-1).response.output).toMatchObject([
    { call_id: "a", namespace: "docs", name: "find", arguments: "{}" },
  ]);
});

test("calls are told apart when they share an index or an id, or are named late", () => {
  const calls = [
    fragment(0, "1", "read", "a"),
    fragment(0, { b: 2 }, "read", "b"),
    fragment(1, "[", "", "a"),
    fragment(1, "]", "odd"),
  ];
  expect(responseOf(finished(calls)).output).toMatchObject([
    { call_id: "a", arguments: "1" },
    { call_id: "b", arguments: '{"b":2}' },
    { call_id: "call_1_2", name: "odd", arguments: "[]" },
  ]);
});

test("reasoning under both names is read once, and a refusal is kept", () => {
  const chunks = [
    chunk({ reasoning: "A" }),
    chunk({ reasoning: "B", reasoning_content: "B" }),
    chunk({ refusal: "No" }),
  ];
  expect(responseOf(finished(chunks)).output).toMatchObject([
    { summary: [{ text: "AB" }] },
    { content: [{ refusal: "No" }] },
  ]);
});

test("an answer that was cut short is incomplete, and so is just the item that was cut", () => {
  const calls = [
    fragment(0, "{}", "read"),
    fragment(1, '{"input":"x"}', "patch"),
    fragment(2, '{"input":"x', "patch"),
    fragment(3, "{", "read"),
  ];
  const { output, ...response } = responseOf(finished(calls, "length"));
  expect(response).toMatchObject({ status: "incomplete", incomplete_details: { reason: "max_output_tokens" } });
  expect(output.map(({ status }: any) => status)).toEqual(["completed", "completed", "incomplete", "incomplete"]);
  expect(responseOf(finished([chunk({ content: "A" })], "content_filter"))).toMatchObject({
    incomplete_details: { reason: "content_filter" },
    output: [{ status: "incomplete" }],
  });
});

test.each([
  ["a lost connection", "", "server_error"],
  ["no finish reason", DONE, "server_error"],
  ["a nameless call", finished([fragment(1, "{}")]), "server_error"],
  ["too long an output", finished([fragment(0, "x".repeat(MAX_OUTPUT_CHARS))]), "server_error"],
  [
    "too many calls",
    finished(
      Array.from({ length: MAX_OUTPUT_ITEMS }, (_, index) => fragment(index + 1, "")),
      "length",
    ),
    "server_error",
  ],
  [
    "a full context",
    sse([{ error: { message: "request exceeds the available context size" } }]),
    "context_length_exceeded",
  ],
  ["a rate limit", sse([{ error: { message: "Wait", type: "rate_limit_error" } }]), "rate_limit_exceeded"],
  ["a bad request", sse([{ error: { message: "No", type: "invalid_request_error" } }]), "invalid_prompt"],
])("%s fails the response, and leaves its call undone", (_, rest, code) => {
  const events = convert(sse([fragment(0, "{}", "read")]) + rest);
  expect(typesOf(events)).toBe("created in_progress output_item.added function_call_arguments.delta failed");
  expect(events.at(-1).response).toMatchObject({ error: { code }, output: [{ status: "incomplete" }] });
});

test("a keep-alive or a failure before any chunk opens the response first", () => {
  expect(typesOf(convert(`: wait\n: wait\n${finished([])}`))).toBe("created in_progress keepalive completed");
  expect(typesOf(convert(""))).toBe("created in_progress failed");
  expect(() => translation.whole({ choices: [] })).toThrow(/no message/);
});

test("arguments that must be held back do not leave the client in silence", () => {
  let nowMs = 0;
  const stream = translateResponses(
    { input: "Hi", tools: TOOLS },
    { id: "req_1", arrivedMs: 0, now: () => nowMs },
  ).stream();
  stream.chunk(fragment(0, "", "patch"));
  expect(stream.chunk(fragment(0, "*** Begin"))).toBe("");
  nowMs = 6000;
  expect(stream.chunk(fragment(0, " Patch"))).toMatch(/^event: keepalive/);
});

test("a long text is repeated whole", () => {
  const tokens = Array.from({ length: 600 }, (_, index) => `${index} `);
  expect(responseOf(finished(tokens.map((content) => chunk({ content })))).output[0].content[0].text).toBe(
    tokens.join(""),
  );
});

const text = fc.string({ unit: fc.constantFrom("a", " ", "\n", '"', "\\", "é", "😀", "\u2028", "data:") });
const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 });
const answers = fc.record({
  reasoning: text,
  reasoningField: fc.constantFrom("reasoning", "reasoning_content"),
  content: text,
  calls: fc.array(
    fc.record({ name: fc.constantFrom("read", "patch", "docs__find"), input: text, hasId: fc.boolean() }),
    { maxLength: 3 },
  ),
  reason: fc.constantFrom("stop", "tool_calls", "length"),
});

function cut(whole: string, lengths: number[]): string[] {
  const [characters, pieces] = [[...whole], [] as string[]];
  while (characters.length > 0) pieces.push(characters.splice(0, lengths[pieces.length % lengths.length]).join(""));
  return pieces;
}

test("however a stream is cut into chunks and bytes, its events add up to the unstreamed reply", async () => {
  const property = fc.property(
    answers,
    sizes,
    sizes,
    fc.constantFrom("\n", "\r\n"),
    (answer, tokens, reads, newline) => {
      const { reasoning, reasoningField, content, calls, reason } = answer;
      const pending = calls.map(({ input }) => cut(JSON.stringify({ input }), tokens));
      const chunks: object[] = [
        ...cut(reasoning, tokens).map((piece) => chunk({ [reasoningField]: piece })),
        ...cut(content, tokens).map((piece) => chunk({ content: piece })),
        ...calls.map(({ name, hasId }, index) => fragment(index, "", name, hasId ? `id${index}` : undefined)),
      ];
      while (pending.some((pieces) => pieces.length > 0)) {
        for (const [index, pieces] of pending.entries()) chunks.push(fragment(index, pieces.shift()));
      }
      chunks.push(chunk({}, reason), { choices: [], usage: { prompt_tokens: 3, completion_tokens: 4 } });
      const stream =
        chunks.map((each, index) => (index % 4 === tokens.length % 5 ? ": wait\n" : "") + sse([each])).join("") + DONE;

      const { response } = convert(stream.replaceAll("\n", newline), reads).at(-1);
      expect(response).toEqual(unstreamed(chunks));
      expect(response.output).toMatchObject([
        ...(reasoning ? [{ summary: [{ text: reasoning }] }] : []),
        ...((calls.length > 0 ? content.trim() : content) ? [{ content: [{ text: content }] }] : []),
        ...calls.map(({ name, input }) => (name === "patch" ? { input } : { arguments: JSON.stringify({ input }) })),
      ]);
    },
  );
  await fc.assert(property, { seed: 6, numRuns: 150 });
});

test.each(readdirSync(FIXTURES).filter((name) => name.endsWith(".sse")))("the recorded stream %s adds up", (name) => {
  const stream = readFileSync(new URL(name, FIXTURES), "utf8");
  const chunks = [...stream.matchAll(/^data: (\{.*)$/gm)].map(([, data]) => JSON.parse(data!));
  const { response } = convert(stream, [7]).at(-1);
  expect(response.output).not.toEqual([]);
  expect(response).toEqual(unstreamed(chunks));
});
