import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Answer } from "../../schema/reply/answer.ts";
import type { Begun } from "../../schema/tunnel/messages.ts";
import { isContinuable, restOf } from "./rest-of-answer.ts";

const CHAT = { stream: true, messages: [{ role: "user", content: "Hi" }] };

/** What a client and a coordinator learn from an engine that says these tokens. */
function relay(tokens: string[], continues?: Begun) {
  const seen = { heard: "", text: "", tokens: continues?.tokens ?? 0 };
  const answer = new Answer(
    { model: "m", route: "/chat/completions", hands_over: true, continues },
    {
      ...{ started: false, blocked: false, head() {}, end() {} },
      write(events, progress) {
        for (const [, data] of events.matchAll(/^data: (.*)$/gm))
          seen.heard += JSON.parse(data!).choices[0].delta.content;
        Object.assign(seen, { text: seen.text + progress!.text, tokens: progress!.tokens });
      },
    },
  );
  answer.shapeFor({ stream: true, wantsUsage: false });
  for (const content of tokens) {
    answer.event(JSON.stringify({ choices: [{ index: 0, delta: { content } }] }));
    answer.flush();
  }
  return seen;
}

test("wherever an answer is cut, its rest is asked for from a solid token, and no white space is repeated", async () => {
  const tokens = fc.array(fc.constantFrom("a", " b", " ", "\n", "\n\n", "é😀"), { minLength: 1 });
  await fc.assert(
    fc.property(tokens, fc.nat(), (all, at) => {
      const first = relay(all.slice(0, at % all.length));
      const { fields, begun } = restOf({ ...CHAT, max_tokens: all.length }, { completion: {}, ...first })!;
      const start = (fields.messages as { content: string }[])[1]?.content ?? "";
      expect([start, fields.max_tokens]).toEqual([all.slice(0, begun.tokens).join(""), all.length - begun.tokens]);
      expect(start).toBe(start.trimEnd());
      const second = relay(all.slice(begun.tokens), begun);
      expect([first.heard + second.heard, second.text]).toEqual([all.join(""), second.heard]);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("an answer that has used up its limit has no rest", () => {
  expect(restOf({ ...CHAT, max_completion_tokens: 2 }, { completion: {}, tokens: 2, text: "a b" })).toBeNull();
});

test.each([
  { stream: false },
  { tool_choice: "required" },
  { grammar: "root ::= [a]" },
  { messages: [...CHAT.messages, { role: "assistant", content: "Well" }] },
  { messages: undefined, prompt: ["one", "two"] },
])("a request with %j is not continued", (fields) => {
  expect([isContinuable({ ...CHAT, tools: [{}], tool_choice: "auto" }), isContinuable({ ...CHAT, ...fields })]).toEqual(
    [true, false],
  );
});
