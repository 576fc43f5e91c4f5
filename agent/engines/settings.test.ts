import { describe, expect, onTestFinished, test, vi } from "vitest";
import { modelConfig } from "../../schema/host-config.ts";
import { MIB } from "../../schema/units.ts";
import type { Hardware } from "../devices/survey.ts";
import type { ModelShape } from "../footprints/model-shape.ts";
import type { Blueprint } from "./blueprint.ts";
import type { Engine, Instance } from "./engine.ts";
import { EngineProcess } from "./engine-process.ts";
import { llamaCpp } from "./llama-cpp.ts";
import { vllm } from "./vllm.ts";
import { parsersFor } from "./vllm-parsers.ts";

const GPU_24: Hardware = {
  accelerator: "cuda",
  devicesMib: [24_000],
  limitMib: null,
  ramMib: 64_000,
  sharesRam: false,
};
const CPU_8: Hardware = { accelerator: "cpu", devicesMib: [7600], limitMib: null, ramMib: 7600, sharesRam: true };
const LLAMA_8B: ModelShape = {
  architecture: "llama",
  trainedContextTokens: 131_072,
  chatTemplate: "",
  kvBytes: (tokens) => tokens * 128 * 1024,
};

async function plan(build: (blueprint: Blueprint) => Engine, hardware: Hardware, weightsMib: number, settings = {}) {
  const model = modelConfig.parse({ name: "m", source: "/m", ...settings });
  const engine = build({
    model,
    hardware,
    files: { format: "gguf", path: "/m", weightFiles: [], weightBytes: weightsMib * MIB },
    shape: LLAMA_8B,
    program: { command: "engine", env: {} },
    env: {},
    plainTemplatePath: "/plain",
    logPath: "",
    warn: () => {},
  });
  const start = vi.spyOn(EngineProcess, "start").mockResolvedValue({} as Instance);
  onTestFinished(() => start.mockRestore());
  const totalMib = hardware.devicesMib[0]!;
  const device = { id: "d", name: "d", kind: "gpu", gpu: null, sharesRam: false, totalMib, freeMib: null } as const;
  await engine.start({ devices: [device], awakeMib: model.memory ?? engine.estimate.awakeMib });
  const started = start.mock.lastCall![1];
  const launch = { ...started, ...started.invocation({ port: 1, key: "k" }) };
  return { ...engine, ...engine.estimate, launch, line: launch.args.join(" ") };
}

describe("llama.cpp", () => {
  test("leaves room for a second 8B model on a 24 GB GPU, and never spills to the CPU", async () => {
    const { line, awakeMib } = await plan(llamaCpp, GPU_24, 4700);
    expect(line).toContain("--ctx-size 32768 --parallel 4 --cache-ram 2048 --n-gpu-layers all --fit off");
    expect(line).toContain("--chat-template-file /plain");
    expect(awakeMib).toBeLessThan(11_000);
  });

  test("gives up slots to fit an 8B model in 8 GB of RAM", async () => {
    const { line, awakeMib } = await plan(llamaCpp, CPU_8, 4700);
    expect(line).toContain("--ctx-size 8192 --parallel 2 --cache-ram 235 --jinja");
    expect(awakeMib).toBeLessThan(6600);
  });

  test("gives up context too, to fit the configured memory", async () => {
    const planned = await plan(llamaCpp, GPU_24, 4700, { memory: "6 GiB" });
    expect(planned).toMatchObject({ parallel: 1, contextTokens: 4096 });
  });

  test("follows the owner's flags in any spelling, but for its address and key", async () => {
    const args = ["-c", "6000", "-np", 3, "--api-key", "k", "--host=0.0.0.0", "--chat_template", "chatml"];
    const planned = await plan(llamaCpp, GPU_24, 4700, { args, parallel: 9 });
    expect(planned).toMatchObject({ parallel: 3, contextTokens: 2000 });
    expect(planned.line).toMatch(/--offline -c 6000 -np 3 --chat_template chatml --host 127.0.0.1 --port 1$/);
    expect(planned.line).not.toMatch(/--ctx-size|--parallel|plain/);
  });

  test("splits a model evenly over its GPUs", async () => {
    const { line } = await plan(llamaCpp, { ...GPU_24, devicesMib: [24_000, 16_000] }, 20_000, { gpus: 2 });
    expect(line).toContain("--tensor-split 1,1");
  });

  test("takes an encoder's whole input in one batch", async () => {
    const { line } = await plan(llamaCpp, CPU_8, 100, { type: "embedding" });
    expect(line).toContain("--embeddings --batch-size 2048 --ubatch-size 2048");
  });
});

describe("vLLM", () => {
  test("shares a GPU by fixing its cache and asking only for what it needs", async () => {
    const { line, awakeMib, launch } = await plan(vllm, GPU_24, 5400);
    expect(line).toContain(
      `--max-model-len 16384 --max-num-seqs 32 --kv-cache-memory-bytes ${5744 * MIB} --enable-sleep`,
    );
    expect(line).toContain("--gpu-memory-utilization 0.539");
    expect([awakeMib, launch.env.VLLM_SERVER_DEV_MODE]).toEqual([12_950, "1"]);
  });

  test("shortens the context of a model that nearly fills its GPU", async () => {
    const { contextTokens, awakeMib } = await plan(vllm, GPU_24, 19_000);
    expect(contextTokens).toBe(8192);
    expect(awakeMib).toBeLessThan(23_000);
  });

  test("fits a small model in 8 GB of RAM, with no sleep mode", async () => {
    const { line, awakeMib, canSleep } = await plan(vllm, CPU_8, 1000);
    expect(line).toMatch(/--kv-cache-memory-bytes \d+ --enforce-eager --chat-template \/plain/);
    expect([awakeMib < 6000, canSleep]).toEqual([true, false]);
  });

  test.each([{ memory: "12000 MiB" }, { args: ["--gpu-memory-utilization=0.5"] }])("fills %j", async (settings) => {
    const { line } = await plan(vllm, GPU_24, 5400, settings);
    expect(line.match(/--gpu-memory-utilization.[\d.]+|--kv-cache/g)).toEqual([expect.stringMatching(/0\.5$/)]);
  });

  test("follows the owner's flags", async () => {
    const args = [
      "--max_model_len",
      "4K",
      "--max-num-seqs=5",
      "--kv-cache-memory-bytes",
      "1G",
      "--served-model-name",
      "x",
    ];
    const planned = await plan(vllm, GPU_24, 0, { args });
    expect(planned).toMatchObject({ contextTokens: 4096, parallel: 5, awakeMib: 2560, launch: { model: "x" } });
  });

  test.each([
    ["qwen2", "<tool_call>", { tools: "hermes" }],
    ["qwen3", "<tool_call> enable_thinking", { tools: "hermes", reasoning: "qwen3" }],
    ["qwen3_moe", "<tool_call> <think> add_generation_prompt", { tools: "hermes" }],
    ["qwen3_5", "<tool_call><function= add_generation_prompt <think>", { tools: "qwen3_coder", reasoning: "qwen3" }],
    ["llama", "<|start_header_id|>ipython", { tools: "llama3_json" }],
    ["llama", "<|im_start|>", {}],
    ["gemma4", null, {}],
  ])("chooses parsers for %s with the template %s", (architecture, chatTemplate, parsers) => {
    expect(parsersFor({ ...LLAMA_8B, architecture, chatTemplate })).toEqual(parsers);
  });
});
