import Anthropic from "@anthropic-ai/sdk";
import { expect, test } from "vitest";
import type { Fleet } from "../harness/fleet.ts";

const QUESTION = [{ role: "user" as const, content: "What is the capital of France?" }];

/** What must hold of Anthropic's dialect on a real engine. */
export function anthropicSuite(fleet: Fleet, model: string): void {
  const client = () =>
    new Anthropic({ baseURL: fleet.edge.url, apiKey: fleet.edge.adminKey, authToken: null, maxRetries: 0 });
  const prompt = { model, system: "Be brief.", messages: QUESTION };
  // The client's types no longer have `temperature`, though its requests carry it.
  const brief = { ...prompt, max_tokens: 12, temperature: 0 };

  test("Anthropic's client gets the same answer, streamed and not", async () => {
    const { content, stop_reason, usage } = await client().messages.stream(brief).finalMessage();
    expect(content).toMatchObject([{ type: "text", text: expect.stringMatching(/\w/) }]);
    expect(await client().messages.create(brief)).toMatchObject({
      model,
      content,
      stop_reason,
      usage: { output_tokens: usage.output_tokens },
    });
  });

  test("Anthropic's token counts are exact, with cached tokens counted once", async () => {
    const { usage, stop_reason } = await client().messages.create({ ...brief, max_tokens: 1 });
    expect([stop_reason, usage.output_tokens]).toEqual(["max_tokens", 1]);
    const { data, response } = await client().messages.countTokens(prompt).withResponse();
    expect(response.headers.get("x-laneway-token-count")).toBeNull();
    expect(data.input_tokens).toBe(usage.input_tokens + usage.cache_read_input_tokens!);
  });

  test("too long a prompt is refused in the words that Claude Code knows", async () => {
    const messages = [{ role: "user" as const, content: "word ".repeat(20_000) }];
    await expect(client().messages.create({ ...brief, messages })).rejects.toThrow(/^400 .*prompt is too long/);
  });
}
