import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { piper } from "./piper.ts";
import { INSTALL_MS, REAL_ENV, smolLm } from "./real-machine.ts";

const WRAPPER = fileURLToPath(new URL("../../docs/examples/piper-server.py", import.meta.url));
const SENTENCE = "The weather is very nice today.";
// The smallest Whisper can miss a short first word.
const HEARD = /weather is very nice today/i;

const fleet = new Fleet();
const dot = (a: number[], b: number[]) => a.reduce((sum, value, index) => sum + value * b[index]!, 0);

beforeAll(async () => {
  await fleet.start();
  const { python, voice } = await piper();
  const command = [python, WRAPPER, "{source}", "{port}"];
  const models = [
    { name: "piper", type: "speech", source: voice, command, env: { PIPER_API_KEY: "{key}" } },
    { name: "whisper", type: "transcription", source: "hf:openai/whisper-tiny" },
    { name: "minilm", type: "embedding", source: "hf:sentence-transformers/all-MiniLM-L6-v2" },
    { name: "ranker", type: "rerank", source: "hf:cross-encoder/ms-marco-MiniLM-L6-v2" },
    { name: "smol", type: "embedding", ...smolLm(), args: ["--pooling", "mean"] },
  ];
  await fleet.addHost({ name: "cpu-1", models }, { env: REAL_ENV, readyWithinMs: INSTALL_MS });
});
afterAll(() => fleet.stop());

test("Whisper on vLLM reads back what Piper says, in each format", async () => {
  const { speech, transcriptions } = fleet.openai.audio;
  const said = { model: "piper", voice: "alloy", input: SENTENCE };
  const spoken = await speech.create({ ...said, response_format: "wav" });
  expect(spoken.headers.get("content-type")).toBe("audio/wav");
  await expect(speech.create({ ...said, response_format: "mp3" })).rejects.toThrow(/400 .*only WAV/);

  const request = { model: "whisper", file: new File([await spoken.blob()], "said.wav"), language: "en" };
  expect((await transcriptions.create(request)).text).toMatch(HEARD);
  expect(await transcriptions.create({ ...request, response_format: "text" })).toMatch(/^the weather [\w ]+\W+$/i);
  const srt = await transcriptions.create({ ...request, response_format: "srt" });
  expect(srt).toMatch(/^1\n00:00:00,\d{3} --> 00:00:0[1-9],\d{3}\n/);
  expect(srt).toMatch(HEARD);
  expect(await transcriptions.create({ ...request, response_format: "vtt" })).toMatch(/^WEBVTT\n\n00:00:00\.\d{3} /);
});

test("embeddings on vLLM put a kitten near a cat, and dimensions that it cannot give are refused", async () => {
  const request = { model: "minilm", input: ["A cat", "A kitten", "The stock market fell"] };
  const { data, usage } = await fleet.openai.embeddings.create(request);
  const [cat, kitten, market] = data.map(({ embedding }) => embedding) as [number[], number[], number[]];
  expect([cat.length, usage.prompt_tokens > 0]).toEqual([384, true]);
  expect(dot(cat, kitten)).toBeGreaterThan(dot(cat, market) + 0.3);
  await expect(fleet.openai.embeddings.create({ ...request, dimensions: 64 })).rejects.toThrow(/400 .*dimensions/);
});

test.each(["float", undefined] as const)("llama-server's embeddings get their dimensions, as %s", async (format) => {
  const request = { model: "smol", input: "A cat", dimensions: 64, encoding_format: format };
  const { embedding } = (await fleet.openai.embeddings.create(request)).data[0]!;
  expect([embedding.length, dot(embedding, embedding)]).toEqual([64, expect.closeTo(1, 4)]);
});

test("a reranker on vLLM puts the answer first", async () => {
  const documents = ["Bananas are yellow.", "Paris is the capital of France.", "France has many rivers."];
  const request = { model: "ranker", query: "What is the capital of France?", documents, top_n: 2 };
  const { results, usage } = await (await fleet.call("POST", "/v1/rerank", request)).json();
  expect(results).toMatchObject([1, 2].map((index) => ({ index, document: { text: documents[index] } })));
  expect(usage.total_tokens).toBeGreaterThan(0);
});
