import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { INSTALL_MS, REAL_ENV, smolLm } from "./real-machine.ts";
import { TOOL_TEMPLATE, WEATHER_CHAT, WEATHER_TOOL } from "./tool-calling.ts";

const fleet = new Fleet();
const asked = { model: "smol", messages: WEATHER_CHAT, tools: [WEATHER_TOOL], temperature: 0, max_tokens: 60 };
const CALL = { type: "function", function: { name: "get_weather", arguments: '{"city": "Paris"}' } };

beforeAll(async () => {
  await fleet.start();
  const models = [{ name: "smol", ...smolLm(), args: ["--chat-template-file", TOOL_TEMPLATE] }];
  await fleet.addHost({ name: "cpu-1", models }, { env: REAL_ENV, readyWithinMs: INSTALL_MS });
});
afterAll(() => fleet.stop());

test("real llama-server calls a tool, and takes its result", async () => {
  const { completions } = fleet.openai.chat;
  const [choice] = (await completions.stream({ ...asked, tool_choice: "required" }).finalChatCompletion()).choices;
  expect(choice).toMatchObject({ finish_reason: "tool_calls", message: { tool_calls: [CALL] } });
  const result = { role: "tool" as const, tool_call_id: choice!.message.tool_calls![0]!.id, content: "Sunny" };
  const next = await completions.create({ ...asked, messages: [...WEATHER_CHAT, choice!.message, result] });
  expect(next.usage!.completion_tokens).toBeGreaterThan(0);
});

test("it calls the tool that is named, although the chat leads to another", async () => {
  const other = { ...WEATHER_TOOL, function: { ...WEATHER_TOOL.function, name: "get_forecast" } };
  const { choices } = await fleet.openai.chat.completions.create({
    ...asked,
    tools: [WEATHER_TOOL, other],
    tool_choice: { type: "function", function: { name: "get_forecast" } },
  });
  expect(choices).toMatchObject([
    { finish_reason: "tool_calls", message: { tool_calls: [{ function: { name: "get_forecast" } }] } },
  ]);
});

test("earlier reasoning reaches the prompt under either name", async () => {
  const promptTokens = async (said: object): Promise<number> => {
    const messages = [WEATHER_CHAT[0], { role: "assistant", content: "Wet.", ...said }, WEATHER_CHAT[2]];
    return (await (await fleet.chat("smol", { messages, max_tokens: 1 })).json()).usage.prompt_tokens;
  };
  const thought = "It rains a lot there.";
  const withThought = await promptTokens({ reasoning_content: thought });
  expect(withThought).toBeGreaterThan(await promptTokens({}));
  expect(await promptTokens({ reasoning: thought })).toBe(withThought);
});
