import { Ollama } from "ollama";
import { expect, test } from "vitest";
import type { Fleet } from "../harness/fleet.ts";

const QUESTION = [{ role: "user" as const, content: "What is the capital of France?" }];

/** What must hold of Ollama's dialect on a real engine. */
export function ollamaSuite(fleet: Fleet, model: string): void {
  const client = () =>
    new Ollama({ host: fleet.edge.url, headers: { authorization: `Bearer ${fleet.edge.adminKey}` } });

  test("Ollama's client gets the same answer and exact token counts, streamed and not", async () => {
    const brief = { model, messages: QUESTION, options: { num_predict: 12, temperature: 0 } };
    const pieces = await Array.fromAsync(await client().chat({ ...brief, stream: true }));
    const content = pieces.map(({ message }) => message.content).join("");
    const { usage } = await fleet.openai.chat.completions.create({
      model,
      messages: QUESTION,
      max_tokens: 12,
      temperature: 0,
    });
    const counts = { done: true, prompt_eval_count: usage!.prompt_tokens, eval_count: usage!.completion_tokens };
    expect(content).toMatch(/\w/);
    expect(pieces.at(-1)).toMatchObject(counts);
    expect(await client().chat(brief)).toMatchObject({ message: { content }, ...counts });
  });

  test("Ollama's format binds a raw prompt too", async () => {
    const request = { model, prompt: "Once", raw: true, format: "json", options: { num_predict: 4, temperature: 0 } };
    expect((await client().generate(request)).response).toMatch(/^\s*\{/);
  });

  test("Ollama's raw prompt is completed, and a cut answer says so", async () => {
    const request = { model, prompt: "Once upon a time", raw: true, options: { num_predict: 5, temperature: 0 } };
    expect(await client().generate(request)).toMatchObject({
      response: expect.stringMatching(/\w/),
      done_reason: "length",
      eval_count: 5,
    });
  });
}
