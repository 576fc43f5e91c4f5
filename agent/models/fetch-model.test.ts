import { readdirSync, readFileSync, truncateSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { modelConfig } from "../../schema/host-config.ts";
import { type HubOptions, sha256, startHub } from "../../test/stand-ins/hub.ts";
import { fetchModel, HubUnreachable, NotOnHub } from "./fetch-model.ts";
import { scratchContext, scratchFolder } from "./testing/scratch-context.ts";

/** Each file holds its own name. */
const repoOf = (...names: string[]) => Object.fromEntries(names.map((name) => [name, name]));

const NEEDED = ["config.json", "merges.txt", "model.safetensors", "tokenizer.json", "vocab.json"];
const OTHER_COPIES = ["64.tflite", "flax_model.msgpack", "pytorch_model.bin", "rust_model.ot", "tf_model.h5"];
const GPT2 = repoOf(...NEEDED, ...OTHER_COPIES, ".gitattributes", "README.md", "onnx/config.json", "onnx/model.onnx");
const SPLIT = ["Q8_0/m-Q8_0-00001-of-00002.gguf", "Q8_0/m-Q8_0-00002-of-00002.gguf"];
const QUANTS = repoOf("m-BF16.gguf", "m-UD-Q4_K_M.gguf", "m-q4_k_m.gguf", ...SPLIT);

async function setUp(files: Record<string, string>, options: Partial<HubOptions> = {}) {
  const hub = await startHub({ repos: { "o/r": files }, ...options });
  onTestFinished(hub.stop);
  const context = scratchContext({ HF_ENDPOINT: `${hub.url}/` });
  const fetch = (source: string, rest = {}) => fetchModel(modelConfig.parse({ name: "m", source, ...rest }), context);
  const downloads = () => hub.requests.flatMap((path) => path.split("/resolve/main/").slice(1)).sort();
  return { hub, context, fetch, downloads };
}

describe("from the hub", () => {
  test.each([false, true])("takes only what vLLM needs, and nothing the second time (bare: %s)", async (bare) => {
    const { hub, fetch, downloads } = await setUp(GPT2, { bare });
    const files = await fetch("hf:o/r");
    expect(downloads()).toEqual(NEEDED);
    expect(files).toMatchObject({
      format: "safetensors",
      weightFiles: [join(files.path, "model.safetensors")],
      weightBytes: 17,
    });
    hub.requests.length = 0;
    expect(await fetch("hf:o/r")).toEqual(files);
    expect(await fetch("hf:o/r", { engine: "vllm" })).toEqual(files);
    expect(hub.requests).toEqual([]);
  });

  test("follows the index to one copy of the weights, and takes code only when it is trusted", async () => {
    const index = JSON.stringify({ weight_map: { a: "model-1.safetensors", b: "mtp.safetensors" } });
    const names = ["config.json", "consolidated.safetensors", "model-1.safetensors", "mtp.safetensors", "modeling.py"];
    const { fetch, downloads } = await setUp({ ...repoOf(...names), "model.safetensors.index.json": index });
    await fetch("hf:o/r");
    expect(downloads()).toEqual([
      "config.json",
      "model-1.safetensors",
      "model.safetensors.index.json",
      "mtp.safetensors",
    ]);
    await fetch("hf:o/r", { args: ["--trust-remote-code"] });
    expect(downloads().slice(4)).toEqual(["mtp.safetensors"]);
    expect(downloads()).toContain("modeling.py");
  });

  test.each([
    ["hf:o/r", ["m-q4_k_m.gguf"]],
    ["hf:o/r:UD-Q4_K_M", ["m-UD-Q4_K_M.gguf"]],
    ["hf:o/r:m-BF16.gguf", ["m-BF16.gguf"]],
    ["hf:o/r:q8_0", SPLIT],
  ])("%s is %j", async (source, expected) => {
    const { fetch, downloads } = await setUp(QUANTS);
    const files = await fetch(source);
    expect(downloads()).toEqual(expected);
    expect(files.weightFiles.map((path) => readFileSync(path, "utf8"))).toEqual(expected);
    expect(files.path).toBe(files.weightFiles[0]);
    expect(files.weightBytes).toBe(expected.join("").length);
  });

  test.each([
    [QUANTS, "hf:o/r:Q4_K", /no Q4_K quantisation.*Q8_0, BF16, UD-Q4_K_M, q4_k_m/],
    [QUANTS, "hf:o/r:F16", /no F16 quantisation/],
    [GPT2, "hf:o/r:Q8_0", /leave out :Q8_0/],
    [repoOf("m-00001-of-00002.gguf"), "hf:o/r", /lacks m-00002-of-00002.gguf/],
    [repoOf("config.json", "pytorch_model.bin"), "hf:o/r", /holds neither/],
    [repoOf("../up.gguf", "a/../../up.gguf", "/up.gguf", "a\\up.gguf"), "hf:o/r", /holds neither/],
  ])("refuses before any download (%#)", async (files, source, message) => {
    const { fetch, downloads } = await setUp(files);
    await expect(fetch(source)).rejects.toThrow(message);
    expect(downloads()).toEqual([]);
  });

  test.each([
    [{}, ["mmproj-F16.gguf"]],
    [{ projector: "mmproj-F32.gguf" }, ["mmproj-F32.gguf"]],
    [{ projector: false }, []],
    [{ args: ["--mmproj", "/own.gguf"] }, []],
  ])("with %j takes the projector %j, and finds it again", async (keys, expected) => {
    const { fetch, downloads } = await setUp({ ...QUANTS, ...repoOf("mmproj-F32.gguf", "mmproj-F16.gguf") });
    await fetch("hf:o/r:Q8_0", keys);
    const { projector } = await fetch("hf:o/r:Q8_0", keys);
    expect(downloads()).toEqual([...SPLIT, ...expected]);
    expect(projector && basename(projector.path)).toBe(expected[0]);
  });

  test("does not follow an index out of the folder", async () => {
    const index = JSON.stringify({ weight_map: { a: "a.safetensors", b: "../b.safetensors" } });
    const files = {
      ...repoOf("config.json", "a.safetensors", "../b.safetensors"),
      "model.safetensors.index.json": index,
    };
    const { context, fetch } = await setUp(files);
    await expect(fetch("hf:o/r")).rejects.toThrow(/lacks \.\.\/b\.safetensors/);
    expect(readdirSync(join(context.cacheDir, "models/hub/o"))).toEqual(["r"]);
  });

  test("downloads each file once for callers at the same time", async () => {
    const { fetch, downloads } = await setUp(QUANTS);
    await Promise.all([fetch("hf:o/r"), fetch("hf:o/r"), fetch("hf:o/r:Q4_K_M")]);
    expect(downloads()).toEqual(["m-q4_k_m.gguf"]);
  });

  test("replaces a cached file that was cut short", async () => {
    const { fetch } = await setUp(QUANTS, { bare: true });
    truncateSync((await fetch("hf:o/r")).path, 3);
    expect(readFileSync((await fetch("hf:o/r")).path, "utf8")).toBe("m-q4_k_m.gguf");
  });

  test("checks the hub's hash, and the config's", async () => {
    const { fetch } = await setUp(QUANTS, { faults: ["corrupt"] });
    await expect(fetch("hf:o/r")).rejects.toThrow(/SHA-256/);
    const { path } = await fetch("hf:o/r");
    await expect(fetch("hf:o/r", { sha256: sha256("other") })).rejects.toThrow(/SHA-256/);
    expect(readFileSync(path, "utf8")).toBe("m-q4_k_m.gguf");
  });

  test("asks for HF_TOKEN, and uses it", async () => {
    const { context, fetch } = await setUp(QUANTS, { token: "secret" });
    await expect(fetch("hf:o/r")).rejects.toThrow(/gated repo.*set HF_TOKEN/);
    context.env.HF_TOKEN = "secret\n";
    expect((await fetch("hf:o/r")).format).toBe("gguf");
  });

  test.each([401, 403, 404])("takes %i to mean that the hub lacks it", async (missingStatus) => {
    const { fetch } = await setUp({}, { missingStatus });
    await expect(fetch("hf:o/other")).rejects.toBeInstanceOf(NotOnHub);
  });

  test("takes an answer that is no listing to mean that there is no hub", async () => {
    const { fetch } = await setUp({}, { missingStatus: 200 });
    await expect(fetch("hf:o/other")).rejects.toBeInstanceOf(HubUnreachable);
  });
});

describe("from a URL", () => {
  test("takes every part of a split file, once", async () => {
    const { hub, fetch } = await setUp(QUANTS);
    const url = `${hub.url}/o/r/resolve/main/${SPLIT[0]}`;
    const files = await fetch(url);
    expect(files.weightFiles.map((path) => basename(path))).toEqual(SPLIT.map((name) => basename(name)));
    expect(await fetch(url)).toEqual(files);
    // Each is asked for its size first.
    expect(hub.requests).toHaveLength(4);
  });

  test("takes the projector that the config names beside it", async () => {
    const { hub, fetch } = await setUp(repoOf("m.gguf", "eyes.gguf"));
    const { projector } = await fetch(`${hub.url}/o/r/resolve/main/m.gguf`, { projector: "eyes.gguf" });
    expect(readFileSync(projector!.path, "utf8")).toBe("eyes.gguf");
  });

  test("checks sha256", async () => {
    const { hub, fetch } = await setUp(QUANTS);
    const url = `${hub.url}/o/r/resolve/main/m-BF16.gguf`;
    expect((await fetch(url, { sha256: sha256("m-BF16.gguf").toUpperCase() })).weightBytes).toBe(11);
    await expect(fetch(url, { sha256: sha256("other") })).rejects.toThrow(/SHA-256/);
  });

  test("sends a URL's password, and does not print it", async () => {
    const { hub, fetch } = await setUp({});
    const failure = await fetch(`${hub.url.replace("//", "//me:p%40ss@")}/m.gguf?signature=abc`).catch(String);
    expect(failure).toBe(
      `Error: Cannot fetch m.gguf: ${hub.url}/m.gguf answered 404; check the model's source and the network.`,
    );
    expect(hub.headers[0]?.authorization).toBe(`Basic ${btoa("me:p@ss")}`);
  });
});

test("a local file is used where it is, after its sha256 is checked", async () => {
  const { fetch } = await setUp({});
  const path = join(scratchFolder({ "m.gguf": "GGUF" }), "m.gguf");
  expect(await fetch(path, { sha256: sha256("GGUF") })).toEqual({
    format: "gguf",
    path,
    weightFiles: [path],
    weightBytes: 4,
  });
  await expect(fetch(path, { sha256: sha256("other") })).rejects.toThrow(/replace the file or correct sha256/);
});
