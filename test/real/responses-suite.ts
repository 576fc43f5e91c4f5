import { expect, test } from "vitest";
import type { Fleet } from "../harness/fleet.ts";

/** The Responses dialect on a real engine. */
export function responsesSuite(fleet: Fleet, model: string): void {
  const brief = { model, instructions: "Be brief.", input: "What is the capital of France?", temperature: 0 };

  test("the official client gets the same response, streamed and not", async () => {
    const request = { ...brief, max_output_tokens: 12 };
    const stream = fleet.openai.responses.stream(request);
    let text = "";
    stream.on("response.output_text.delta", ({ delta }) => {
      text += delta;
    });
    const streamed = await stream.finalResponse();
    expect(text).toMatch(/\w/);
    expect(streamed.usage!.input_tokens).toBeGreaterThan(0);
    expect(await fleet.openai.responses.create(request)).toMatchObject({
      model,
      status: streamed.status,
      output_text: text,
      usage: { input_tokens: streamed.usage!.input_tokens, output_tokens: streamed.usage!.output_tokens },
    });
  });

  test("a response that is cut short says so", async () => {
    expect(await fleet.openai.responses.create({ ...brief, max_output_tokens: 1 })).toMatchObject({
      status: "incomplete",
      incomplete_details: { reason: "max_output_tokens" },
      usage: { output_tokens: 1 },
    });
  });
}
