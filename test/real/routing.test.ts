import { afterAll, beforeAll, expect, test } from "vitest";
import { Fleet } from "../harness/fleet.ts";
import { INSTALL_MS, REAL_ENV, smolLm } from "./real-machine.ts";

const fleet = new Fleet();

beforeAll(async () => {
  await fleet.start();
  const chat = (name: string) => ({ name, ...smolLm(), context_length: 1024, args: ["--threads", "1"] });
  const embedder = { name: "minilm", type: "embedding", source: "hf:sentence-transformers/all-MiniLM-L6-v2" };
  const options = { env: REAL_ENV, readyWithinMs: INSTALL_MS };
  await fleet.addHost({ name: "a", models: [chat("smol"), chat("coder"), embedder] }, options);
  await fleet.addHost({ name: "b", models: [chat("smol"), chat("cook")] }, options);
});
afterAll(() => fleet.stop());

test("later turns find their prefix cached, on whichever of two hosts a conversation began", async () => {
  for (const host of ["a", "b"]) await (await fleet.chat(`${host}:smol`, { max_tokens: 1 })).text();
  // Where a conversation begins is drawn from the hosts' random ids, so its first turn names a host.
  const converse = async ([animal, home]: [string, string]) => {
    const messages: any[] = [{ role: "user", content: `${animal}: ${`Tell me about the ${animal}. `.repeat(20)}` }];
    const hosts = new Set<string | null>();
    let earlierTokens = 0;
    for (let turn = 0; turn < 3; turn++) {
      const { data, response } = await fleet.openai.chat.completions
        .create({ model: turn === 0 ? `${home}:smol` : "smol", messages, max_tokens: 8 })
        .withResponse();
      expect(data.usage!.prompt_tokens_details!.cached_tokens).toBeGreaterThanOrEqual(0.9 * earlierTokens);
      earlierTokens = data.usage!.prompt_tokens;
      hosts.add(response.headers.get("x-laneway-provider"));
      messages.push(data.choices[0]!.message, { role: "user", content: "Tell me more." });
    }
    return [...hosts].join();
  };
  const homes = { otter: "a", heron: "b", badger: "b", newt: "a" };
  expect(await Promise.all(Object.entries(homes).map(converse))).toEqual(Object.values(homes));
});

test("auto picks the model whose description is nearest the prompt, by a real embedding model", async () => {
  await fleet.admin("PUT", "/models/coder", { description: "Programming, debugging software and writing source code" });
  await fleet.admin("PUT", "/models/cook", { description: "Cooking, recipes, baking and kitchen advice" });
  await fleet.admin("PUT", "/policies/default", { models: ["coder", "cook"] });
  await fleet.admin("PATCH", "/settings", { embedding_model: "minilm" });
  for (const [host, model] of [
    ["a", "coder"],
    ["b", "cook"],
    ["a", "minilm"],
  ] as const) {
    await fleet.admin("POST", `/providers/${host}/lanes`, { model, action: "load" });
    await expect
      .poll(() => fleet.laneState(host, model), { timeout: 8 * 60_000, interval: 500 })
      .toMatch(/ready|failed/);
  }
  const chosen = async (content: string) =>
    (
      await fleet.openai.chat.completions.create({
        model: "auto",
        messages: [{ role: "user", content }],
        max_tokens: 2,
      })
    ).model;
  const prompts = [
    "My C++ program crashes with a segmentation fault",
    "How long should I roast a chicken?",
    "What can I use instead of eggs in pancakes?",
  ];
  // An engine's first request can take longer than a request waits for its similarities.
  const all = async () => {
    const models = [];
    for (const prompt of prompts) models.push(await chosen(prompt));
    return models;
  };
  await expect.poll(all).toEqual(["coder", "cook", "cook"]);
});
