import { expect, onTestFinished, test } from "vitest";
import { modelConfig } from "../../schema/host-config.ts";
import { type HubOptions, startHub } from "../../test/stand-ins/hub.ts";
import { fetchModel } from "./fetch-model.ts";
import { fetchStarter } from "./starter.ts";
import { scratchContext, scratchFolder } from "./testing/scratch-context.ts";

const STARTER = { "unsloth/Qwen3.5-2B-GGUF": { "Qwen3.5-2B-Q4_K_M.gguf": "GGUF", "Qwen3.5-2B-Q8_0.gguf": "GGUF" } };
const GPT2 = { "openai-community/gpt2": { "config.json": "{}", "model.safetensors": "weights" } };

async function setUp(repos: HubOptions["repos"]) {
  const hub = await startHub({ repos, missingStatus: 403 });
  onTestFinished(hub.stop);
  return { hub, context: scratchContext({ HF_ENDPOINT: hub.url, HF_HUB_CACHE: scratchFolder() }) };
}

test.each([
  ["the chat model", { ...STARTER, ...GPT2 }, "qwen3.5-2b", false],
  ["GPT-2 behind a mirror that lacks it", GPT2, "openai-community/gpt2", true],
])("serves %s, and a second start asks for nothing", async (_, repos, name, warns) => {
  const { hub, context } = await setUp(repos);
  expect((await fetchStarter(context))?.name).toBe(name);
  hub.requests.length = 0;
  context.said.length = 0;
  const model = await fetchStarter(context);
  await fetchModel(model!, context);
  expect(model?.name).toBe(name);
  expect(hub.requests).toEqual([]);
  expect(context.said.join().includes("only proves the set-up")).toBe(warns);
});

test("prefers the chat model to a GPT-2 that was once fetched by name", async () => {
  const { context } = await setUp({ ...STARTER, ...GPT2 });
  await fetchModel(modelConfig.parse({ name: "gpt2", source: "hf:openai-community/gpt2" }), context);
  expect((await fetchStarter(context))?.name).toBe("qwen3.5-2b");
});

test("with no hub, says how to name a local file", async () => {
  const { hub, context } = await setUp(STARTER);
  await hub.stop();
  expect(await fetchStarter(context)).toBeNull();
  expect(context.said.join("\n")).toMatch(/ECONNREFUSED.*HF_ENDPOINT.*\n.*laneway up \.\/model\.gguf/);
});
