import { mkdirSync, readdirSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { modelConfig } from "../../schema/host-config.ts";
import { type HubOptions, sha256, startHub } from "../../test/stand-ins/hub.ts";
import { fetchModel, HubUnreachable } from "./fetch-model.ts";
import { ModelStore } from "./model-store.ts";
import { scratchContext, scratchFolder } from "./testing/scratch-context.ts";

const FILES = { "m-Q4_K_M.gguf": "weights", "mmproj-F16.gguf": "projector" };
const model = modelConfig.parse({ name: "m", source: "hf:o/r" });

/** The cache of Hugging Face's tools holds the weights, but not the projector. */
async function setUp(options: Partial<HubOptions> = {}, held = FILES["m-Q4_K_M.gguf"]) {
  const home = scratchFolder({ ".cache/huggingface/hub/models--o--r/refs/main": "abc123" });
  const repo = join(home, ".cache/huggingface/hub/models--o--r");
  const hash = sha256(FILES["m-Q4_K_M.gguf"]);
  for (const folder of ["blobs", "snapshots/abc123"]) mkdirSync(join(repo, folder), { recursive: true });
  writeFileSync(join(repo, "blobs", hash), held);
  symlinkSync(`../../blobs/${hash}`, join(repo, "snapshots/abc123/m-Q4_K_M.gguf"));
  const hub = await startHub({ repos: { "o/r": FILES }, ...options });
  onTestFinished(hub.stop);
  const context = scratchContext({ HOME: home, HF_ENDPOINT: hub.url });
  const downloads = () => hub.requests.flatMap((path) => path.split("/resolve/main/").slice(1));
  return { hub, context, repo, blob: join(repo, "blobs", hash), downloads };
}

test.each([false, true])("is used where it lies, and neither counted nor cleaned (bare mirror: %s)", async (bare) => {
  const { context, repo, blob, downloads } = await setUp({ bare });
  const before = readdirSync(repo, { recursive: true });
  expect(realpathSync((await fetchModel(model, context)).path)).toBe(blob);
  expect(downloads()).toEqual(["mmproj-F16.gguf"]);
  expect((await new ModelStore(context).cleanUp({ preview: false })).freed_bytes).toBe("projector".length);
  expect(readdirSync(join(context.cacheDir, "models"), { recursive: true })).toEqual(["index"]);
  expect([readdirSync(repo, { recursive: true }), readFileSync(blob, "utf8")]).toEqual([before, "weights"]);
});

test("is passed over where its copy is corrupt", async () => {
  const { context, blob } = await setUp({}, "wEights");
  expect(readFileSync((await fetchModel(model, context)).path, "utf8")).toBe("weights");
  expect(readFileSync(blob, "utf8")).toBe("wEights");
});

test("is made up for when its owner empties it", async () => {
  const { context, repo } = await setUp();
  await fetchModel(model, context);
  rmSync(repo, { recursive: true });
  expect(readFileSync((await fetchModel(model, context)).path, "utf8")).toBe("weights");
});

test("serves without the hub, and what it lacked is fetched once the hub is back", async () => {
  const { hub, context } = await setUp();
  const offline = { ...context, env: { ...context.env, HF_HUB_OFFLINE: "1" } };
  expect(await fetchModel(model, offline)).not.toHaveProperty("projector");
  await expect(fetchModel({ ...model, source: "hf:o/r:Q8_0" }, offline)).rejects.toBeInstanceOf(HubUnreachable);
  expect(hub.requests).toEqual([]);
  expect((await fetchModel(model, context)).projector?.bytes).toBe("projector".length);
});
