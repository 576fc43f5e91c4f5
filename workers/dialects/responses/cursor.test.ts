import { expect, test } from "vitest";
import { cursorTranslation } from "./cursor-reply.ts";
import { cursorRequest } from "./cursor-request.ts";

const HI = [{ role: "user", content: "Hi" }];
const NESTED = { type: "function", function: { name: "read", parameters: { type: "object" } } };
const FLAT = { type: "function", name: "list" };
const PATCH = { type: "custom", name: "patch" };

const convert = (body: any): any => JSON.parse(JSON.stringify(cursorRequest(body)!.fields));

test("an ordinary chat request is left alone", () => {
  for (const more of [
    {},
    { tools: [NESTED] },
    { tools: [{ type: "custom", custom: { name: "x" } }] },
    { input: "x" },
    { tools: [null] },
  ]) {
    expect(cursorRequest({ messages: HI, ...more })).toBeNull();
  }
  expect(cursorRequest({})).toBeNull();
});

test("agent mode's body becomes a chat request, and keeps the fields that chat knows", () => {
  const kept = { model: "m", stream: true, stream_options: { include_usage: true }, user: "u", seed: 1 };
  const body = { ...kept, input: HI, tools: [FLAT], reasoning: { effort: "high" }, include: [], truncation: "auto" };
  expect(convert(body)).toEqual({
    ...kept,
    messages: HI,
    tools: [{ type: "function", function: { name: "list" } }],
    reasoning_effort: "high",
  });
  expect(cursorRequest(body)!.ignored).toEqual(["truncation"]);
  expect(cursorTranslation(cursorRequest(body)!)).toBeNull();
});

test("ask mode's mixed tools are all nested, and a custom tool's past call is wrapped again", () => {
  const said = (sent: string) => ({
    role: "assistant",
    tool_calls: [{ id: "a", function: { name: "patch", arguments: sent } }],
  });
  const tool_choice = { type: "function", function: { name: "read" } };
  expect(convert({ messages: [...HI, said("*** Begin")], tools: [NESTED, FLAT, PATCH], tool_choice })).toMatchObject({
    messages: [...HI, said('{"input":"*** Begin"}')],
    tools: [NESTED, { function: { name: "list" } }, { type: "function", function: { name: "patch" } }],
    tool_choice,
  });
});

test.each(['{"input":"a\\nb"}', '{"patch":"a\\nb"}'])("a custom tool's call %j comes back as bare text", (sent) => {
  const { stream, whole } = cursorTranslation(cursorRequest({ input: HI, tools: [FLAT, PATCH] })!)!;
  const calls = (text: string) => [
    { index: 0, function: { name: "patch", arguments: text } },
    { index: 1, function: { name: "list", arguments: '{"input":"x"}' } },
  ];
  const reply = (text: string) => ({ choices: [{ message: { tool_calls: calls(text) } }] });
  expect(whole(reply(sent))).toEqual(reply("a\nb"));

  const converter = stream();
  const deltas = [calls(""), ...[...sent].map((piece) => [{ index: 0, function: { arguments: piece } }])];
  const choices = [...deltas.map((tool_calls) => ({ delta: { tool_calls } })), { finish_reason: "tool_calls" }];
  const texts = ["", ""];
  for (const choice of choices) {
    const chunk = JSON.parse(converter.chunk({ choices: [{ index: 0, ...choice }] }).slice("data: ".length));
    for (const call of chunk.choices[0].delta?.tool_calls ?? []) texts[call.index] += call.function.arguments;
  }
  expect(texts).toEqual(["a\nb", '{"input":"x"}']);
  expect(converter.chunk({ choices: [], usage: { prompt_tokens: 1 } }) + converter.end()).toBe("data: [DONE]\n\n");
});
