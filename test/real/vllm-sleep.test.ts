import { afterAll, beforeAll, expect, test } from "vitest";
import { type RealEngine, startRealEngine } from "./real-engine.ts";

// A whole agent stops a lane whose sleep frees nothing, so waking can be tried only on the engine's own client.

const { signal } = new AbortController();
let engine: RealEngine;

const ask = async (...call: Parameters<RealEngine["ask"]>) => JSON.parse(await engine.ask(...call));

beforeAll(async () => {
  const env = { VLLM_SERVER_DEV_MODE: "1" };
  engine = await startRealEngine({ name: "gpt2", source: "hf:openai-community/gpt2", env });
});
afterAll(() => engine?.stop());

test("the sleep client puts real vLLM to sleep, and it wakes to give the same answer", async () => {
  const { instance } = engine;
  const request = { model: "gpt2", prompt: "Once upon a time", max_tokens: 8, temperature: 0 };
  const { text } = (await ask("POST", "/v1/completions", request)).choices[0];
  expect(await instance.sleep(signal)).toBe(true);
  expect(await ask("GET", "/is_sleeping")).toEqual({ is_sleeping: true });
  await instance.wake(signal);
  expect(await ask("GET", "/is_sleeping")).toEqual({ is_sleeping: false });
  expect((await ask("POST", "/v1/completions", request)).choices[0].text).toBe(text);
});
