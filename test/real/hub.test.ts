import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fetchModel } from "../../agent/models/fetch-model.ts";
import { ModelStore } from "../../agent/models/model-store.ts";
import { scratchContext, scratchFolder } from "../../agent/models/testing/scratch-context.ts";
import { modelConfig } from "../../schema/host-config.ts";
import { sha256 } from "../stand-ins/hub.ts";
import { REAL_ENV } from "./real-machine.ts";

const source = "hf:sentence-transformers/all-MiniLM-L6-v2";
const WEIGHTS_SHA256 = "53aa51172d142c89d9012cce15ae4d6cc0ca6895895114379cacb4fab128d9db";

test("a model comes from the real hub into an empty cache, is counted, and can be cleaned away", async () => {
  const context = scratchContext({ ...REAL_ENV, HF_HUB_CACHE: scratchFolder(), HF_HUB_OFFLINE: "" });
  const model = modelConfig.parse({ name: "minilm", type: "embedding", source });
  const files = await fetchModel(model, context);
  expect(files.weightFiles).toEqual([join(files.path, "model.safetensors")]);
  expect(sha256(readFileSync(files.weightFiles[0]!))).toBe(WEIGHTS_SHA256);
  expect(context.tasks).toMatchObject([{ label: "Downloading model.safetensors", finished: true }]);
  expect(readdirSync(files.path)).toEqual(expect.arrayContaining(["config.json", "tokenizer.json"]));
  expect(await fetchModel(model, { ...context, env: { HF_HUB_OFFLINE: "1" } })).toEqual(files);

  const store = new ModelStore(context);
  expect((await store.list()).items).toMatchObject([{ source, complete: true, kept: null }]);
  expect((await store.cleanUp({ preview: false })).freed_bytes).toBeGreaterThan(files.weightBytes);
  expect(readdirSync(join(context.cacheDir, "models"), { recursive: true })).toEqual(["index"]);
});
