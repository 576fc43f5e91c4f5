import { expect, test } from "vitest";
import { eventsOf, type Fleet, readUntil, textOf } from "../harness/fleet.ts";
import { WEATHER_TOOL } from "./tool-calling.ts";

const QUESTION = [{ role: "user" as const, content: "What is the capital of France?" }];

/** What must hold on every real engine. Its lane needs exactly two slots, and a template without tools. */
export function engineSuite(fleet: Fleet, host: string, model: string, contextTokens: number): void {
  const brief = { model, messages: QUESTION, max_tokens: 12, temperature: 0 };
  const long = { max_tokens: contextTokens - 64, ignore_eos: true };
  const lane = async () => (await fleet.provider(host))!.lanes.find((each) => each.model === model)!;

  test("the official client gets the same answer, streamed and not", async () => {
    const stream = await fleet.openai.chat.completions.create({
      ...brief,
      stream: true,
      stream_options: { include_usage: true },
    });
    const chunks = await Array.fromAsync(stream);
    const whole = await fleet.openai.chat.completions.create(brief);
    expect(textOf(chunks)).not.toBe("");
    expect(whole).toMatchObject({
      object: "chat.completion",
      model,
      choices: [
        {
          message: { role: "assistant", content: textOf(chunks) },
          finish_reason: expect.stringMatching(/stop|length/),
        },
      ],
      usage: { completion_tokens: chunks.at(-1)!.usage!.completion_tokens },
    });
  });

  test("a prompt is completed, and a cut answer says so", async () => {
    const request = { model, prompt: "Once upon a time", max_tokens: 5, temperature: 0 };
    const chunks = await Array.fromAsync(await fleet.openai.completions.create({ ...request, stream: true }));
    const text = chunks.map((chunk) => chunk.choices[0]!.text).join("");
    expect(text).toMatch(/\w/);
    expect(await fleet.openai.completions.create(request)).toMatchObject({
      choices: [{ text, finish_reason: "length" }],
      usage: { completion_tokens: 5 },
    });
  });

  test("several choices with log probabilities are assembled", async () => {
    const request = {
      ...brief,
      n: 2,
      temperature: 1,
      max_tokens: 4,
      logprobs: true,
      top_logprobs: 2,
      ignore_eos: true,
    };
    const { choices } = await fleet.openai.chat.completions.create(request);
    expect(choices.map(({ index, logprobs }) => [index, logprobs!.content!.length])).toEqual([
      [0, 4],
      [1, 4],
    ]);
  });

  test.each([true, false])("a request's own fault is a 400, with stream %s", async (stream) => {
    const picture = [{ type: "image_url", image_url: { url: "data:image/png;base64,AAAA" } }];
    for (const [content, cause] of [
      ["word ".repeat(20_000), /context|length/],
      [picture, /image|multimodal/],
    ] as const) {
      const response = await fleet.chat(model, { stream, messages: [{ role: "user", content }] });
      expect([response.status, (await response.json()).error.message]).toEqual([400, expect.stringMatching(cause)]);
    }
  });

  test("a count is what the prompt then costs", async () => {
    const request = { model, messages: QUESTION };
    const { usage } = await fleet.openai.chat.completions.create(brief);
    const count = await fleet.call("POST", "/v1/messages/count_tokens", request);
    expect(await count.json()).toEqual({ input_tokens: usage!.prompt_tokens });
  });

  test("tools are refused, since the model's template has no place for them", async () => {
    const response = await fleet.chat(model, { tools: [WEATHER_TOOL] });
    expect(response.status).toBe(400);
    expect((await response.json()).error).toMatchObject({
      code: "tools_not_supported",
      message: expect.stringMatching(/chat template/),
    });
  });

  test("an output limit beyond the context does not fail a client that must send one", async () => {
    const request = { model, messages: QUESTION, max_tokens: 64_000, stop_sequences: ["e"], temperature: 0 };
    expect(await (await fleet.call("POST", "/v1/messages", request)).json()).toMatchObject({ type: "message" });
  });

  test("a client that hangs up on an unstreamed request frees the engine's slot while another stream runs", async () => {
    const [streamer, leaver] = [new AbortController(), new AbortController()];
    const running = await fleet.chat(model, { ...long, stream: true }, { signal: streamer.signal });
    let streamed = await readUntil(running, /\n\n/);
    const reading = (async () => {
      for await (const chunk of running.body!) streamed += Buffer.from(chunk);
    })().catch(() => {});
    const left = fleet.chat(model, long, { signal: leaver.signal }).catch(() => "left");
    await expect.poll(lane).toMatchObject({ running: 2 });
    const seen = streamed.length;
    await expect.poll(() => streamed.length).toBeGreaterThan(seen + 2000);
    leaver.abort();
    expect(await left).toBe("left");

    // Were the slot still taken, this would wait in the engine until the stream, which began first, had ended.
    expect((await fleet.chat(model, brief)).status).toBe(200);
    expect(eventsOf(streamed.slice(0, streamed.lastIndexOf("\n"))).length).toBeLessThan(long.max_tokens / 2);
    await expect.poll(async () => (await lane()).kv_cache_usage).toBeGreaterThan(0);
    streamer.abort();
    await reading;
    await expect.poll(lane).toMatchObject({ running: 0, ttft_ms: { p50: expect.any(Number) } });
  });
}
