import { expect, test } from "vitest";
import { draftAt, outcomeFor, recordFor } from "../../test/stand-ins/records.ts";
import { closingOf } from "./entries.ts";

const AT = Date.UTC(2026, 0, 1);
const prices = { input: 1_000_000, output: 2_000_000, image: 1000 };
const UNCOUNTED = { promptTokens: 0, completionTokens: 0, estimated: true, firstTokenAt: null };

test.each([
  ["a whole answer", {}, { cost: 20, estimated: 0, outcome: "ok", queue_ms: 20, ttft_ms: 80, duration_ms: 900 }],
  ["a hang-up in the queue", { ...UNCOUNTED, status: 499, startedAt: null }, { cost: 0, estimated: 0, queue_ms: 900 }],
  ["a hang-up before the first token", { ...UNCOUNTED, status: 499 }, { cost: 7, estimated: 1, outcome: "cancelled" }],
  ["a hang-up in mid-answer", { ...UNCOUNTED, status: 499, completionTokens: 3 }, { cost: 13, estimated: 1 }],
  ["an engine's refusal", { ...UNCOUNTED, status: 400 }, { cost: 0, prompt_tokens: 0, outcome: "refused" }],
  ["a broken answer", { ...UNCOUNTED, status: 502, completionTokens: 3 }, { cost: 13, outcome: "failed" }],
  ["more cached tokens than there were", { cachedTokens: 99 }, { cached_tokens: 10 }],
])("charges %s", (_, outcome, record) => {
  expect(recordFor(draftAt(AT, 0, { prices }), outcome)).toMatchObject(record);
});

test("images are charged as counted, or else as asked for", () => {
  const draft = draftAt(AT, 0, { prices, images: 4, promptTokens: 0 });
  expect(recordFor(draft, { ...UNCOUNTED, images: 3 }).cost).toBe(3000);
  expect(recordFor(draft, { ...UNCOUNTED, status: 499 }).cost).toBe(4000);
});

test("the start of a continued answer is charged once, as output", () => {
  const draft = draftAt(AT, 0, { offer: 2, carriedTokens: 4 });
  expect(recordFor(draft, { promptTokens: 14 })).toMatchObject({ prompt_tokens: 10, completion_tokens: 9 });
});

test("a provider's record beats the edge's, a count beats an estimate, and a later offer beats both", () => {
  const draft = draftAt(AT, 0);
  const ranks = [
    closingOf(draft, { status: 499, error: "gone" }, AT).record,
    recordFor(draft, { estimated: true, completionTokens: 8 }),
    recordFor(draft, { estimated: true, completionTokens: 900 }),
    recordFor(draft),
    recordFor(draftAt(AT, 0, { offer: 2 }), { estimated: true, completionTokens: 1 }),
  ].map(({ rank }) => rank);
  expect(ranks).toEqual([...new Set(ranks)].sort((a, b) => a - b));
});

test("a reply is kept only if the draft asks for it", () => {
  const replyOf = (draft: ReturnType<typeof draftAt>) => closingOf(draft, outcomeFor(draft, { reply: "hi" }), AT).reply;
  expect(replyOf(draftAt(AT, 0))).toBeNull();
  expect(replyOf(draftAt(AT, 0, { keepReply: true }))).toMatchObject({ text: "hi", truncated: 0 });
});

test.each([
  [`[{'msg': 'Field required', 'input': {'content': 'secret'}}]`, "[{'msg': 'Field required', [not kept]"],
  ["Not a list [type=list_type, input_value='secret']", "Not a list [type=list_type, [not kept]"],
  [`Missing 'role' in message: {"content":"secret"}`, "Missing 'role' in message: [not kept]"],
  ['Failed to parse tools: no name; tools = [\n  {"secret": 1}]', "Failed to parse tools: no name; tools = [not kept]"],
  ["Failed to parse input at pos 12: secret", "Failed to parse input at pos 12: [not kept]"],
  ["syntax error; last read: 'secret'", "syntax error; [not kept]"],
  ['The engine answered with status 500: {"a":1}', 'The engine answered with status 500: {"a":1}'],
  ['The model "a" does not exist. The models are: "b".', 'The model "a" does not exist. The models are: "b".'],
])("the error %j is kept whole only with the prompt", (error, kept) => {
  expect(recordFor(draftAt(AT, 0), { status: 400, error }).error).toBe(kept);
  expect(recordFor(draftAt(AT, 0, { keepReply: true }), { status: 400, error }).error).toBe(error);
});
