import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Assembler, asChunk } from "./assembler.ts";

function assemble(chunks: Record<string, unknown>[], isChat = true): any {
  const assembler = new Assembler();
  for (const chunk of chunks) assembler.add(structuredClone(chunk));
  return assembler.result(isChat);
}

test("interleaved choices and tool calls each add up to their own text", async () => {
  const piece = fc.record({ choice: fc.nat(2), call: fc.nat(2), text: fc.string() });
  await fc.assert(
    fc.property(fc.array(piece, { minLength: 1 }), (pieces) => {
      const { choices } = assemble(
        pieces.map(({ choice, call, text }) => {
          const tool_calls = [{ index: call, id: `call-${call}`, function: { name: "f", arguments: text } }];
          return { choices: [{ index: choice, delta: { role: "assistant", reasoning: text, tool_calls } }] };
        }),
      );
      expect(choices.map(({ index }: any) => index)).toEqual([...new Set(pieces.map(({ choice }) => choice))].sort());
      const joined = (some: typeof pieces) => some.map(({ text }) => text).join("");
      for (const { index, message } of choices) {
        const own = pieces.filter(({ choice }) => choice === index);
        expect([message.role, message.reasoning]).toEqual(["assistant", joined(own)]);
        for (const { id, function: called } of message.tool_calls) {
          expect(called).toEqual({ name: "f", arguments: joined(own.filter(({ call }) => `call-${call}` === id)) });
        }
      }
    }),
    { seed: 1, numRuns: 200 },
  );
});

test("log probabilities are joined, and the last usage replaces the earlier", () => {
  const chunks = [1, 2].map((count) => ({
    id: "cmpl-1",
    choices: [{ index: 0, text: "a", logprobs: { tokens: ["a"] }, finish_reason: count === 2 ? "length" : null }],
    usage: { completion_tokens: count },
  }));
  expect(assemble([...chunks, { choices: [], usage: null }], false)).toEqual({
    id: "cmpl-1",
    object: "text_completion",
    choices: [{ index: 0, text: "aa", logprobs: { tokens: ["a", "a"] }, finish_reason: "length" }],
    usage: { completion_tokens: 2 },
  });
});

test("a whole reply, made a chunk, assembles to itself", () => {
  const tool_calls = ["a", "b"].map((id) => ({ id, type: "function", function: { name: id, arguments: "{}" } }));
  const message = { role: "assistant", content: "Hi", tool_calls };
  const reply = { object: "chat.completion", choices: [{ index: 0, message, finish_reason: "tool_calls" }] };
  expect(assemble([asChunk(reply)])).toEqual(reply);
});

test("the empty fields of a content filter's chunks do not replace the reply's own", () => {
  const filter = { id: "", created: 0, choices: [] };
  expect(assemble([filter, { id: "a", created: 7, choices: [] }, filter])).toMatchObject({ id: "a", created: 7 });
});
