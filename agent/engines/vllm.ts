import { MAX_PARALLEL } from "../../schema/host-report.ts";
import { MIB } from "../../schema/units.ts";
import { type Blueprint, fittingContextTokens, kvBudgetMib, servedName, warnOfIgnored } from "./blueprint.ts";
import type { Engine, Estimate, Placement } from "./engine.ts";
import { EngineProcess, withAddressFlags } from "./engine-process.ts";
import { type Default, type Flag, OwnerArgs } from "./owner-args.ts";
import { parsersFor } from "./vllm-parsers.ts";
import { VLLM_PROTOCOL } from "./vllm-protocol.ts";

const RESERVED = ["--host", "--port", "--uds", "--api-key"];
const NAME: Flag = ["--served-model-name"];
const CONTEXT: Flag = ["--max-model-len"];
const PARALLEL: Flag = ["--max-num-seqs"];
const KV_BYTES: Flag = ["--kv-cache-memory-bytes", "--kv-cache-memory"];
const SHARE: Flag = ["--gpu-memory-utilization"];
/** Any of these means that the owner has divided the GPUs. */
const TENSOR_PARALLEL: Flag = [
  "--tensor-parallel-size",
  "-tp",
  "--pipeline-parallel-size",
  "-pp",
  "--data-parallel-size",
  "-dp",
];

const GPU = { parallel: 32, contextTokens: 16_384, runtimeMib: 1536 };
// Measured with distilgpt2: the Python processes take nearly 3 GB.
const CPU = { parallel: 8, contextTokens: 4096, runtimeMib: 2816 };
const ACTIVATION_SHARE_OF_WEIGHTS = 0.05;
/** Requests share the cache, and few fill their context, so this serves many more than four. */
const KV_FULL_CONTEXTS = 4;
/** The engine refuses a cache that holds less than one context, and keeps a block for itself. */
const KV_MARGIN = 1.1;
const MIN_KV_MIB = 256;
/** The CUDA context and graphs that stay on each GPU. Logos measured 340 to 1020 MiB. */
const ASLEEP_MIB_PER_GPU = 1024;
const MAX_SHARE = 0.95;
const SHARE_STEPS = 1000;
// Whisper does not start with fewer than its 1500 audio frames.
const AUDIO_BATCH_TOKENS = 2048;

interface Size {
  parallel: number;
  /** Null leaves it to the engine. */
  contextTokens: number | null;
  /** Over all GPUs. Null lets the engine fill its share of each with cache. */
  kvMib: number | null;
  estimate: Estimate;
}

export function vllm(blueprint: Blueprint): Engine {
  const { model, files, hardware, program, logPath } = blueprint;
  const owner = new OwnerArgs(model.args, RESERVED);
  warnOfIgnored(blueprint, owner.ignored);
  const sized = size(blueprint, owner);
  const defaults = flags(blueprint, sized);
  // Sleep moves weights to RAM, which frees nothing where they are in RAM already.
  const devMode = model.env.VLLM_SERVER_DEV_MODE ?? (hardware.sharesRam ? "0" : "1");
  const envWith = (programEnv: Record<string, string>): NodeJS.ProcessEnv => ({
    // These keep the ports between its processes on loopback.
    VLLM_HOST_IP: "127.0.0.1",
    GLOO_SOCKET_IFNAME: process.platform === "darwin" ? "lo0" : "lo",
    ...blueprint.env,
    ...programEnv,
    ...model.env,
    VLLM_SERVER_DEV_MODE: devMode,
  });
  const launch = { model: owner.text(NAME) ?? servedName(model), logPath, fullLog: model.full_log };
  return {
    name: "vllm",
    parallel: sized.parallel,
    mayLowerParallel: model.parallel === undefined && !owner.has(PARALLEL),
    contextTokens: sized.contextTokens,
    canSleep: devMode === "1" && !owner.has(["--no-enable-sleep-mode"]),
    estimate: sized.estimate,
    settings: [program.command, files.path, owner.over(defaults), model.env, files.weightBytes, hardware.accelerator],
    start(placement) {
      const args = ["serve", files.path, ...owner.over([...defaults, [SHARE, shareOf(placement)]])];
      const { command, env } = placement.program ?? program;
      const invocation = withAddressFlags(args, envWith(env), "VLLM_API_KEY");
      return EngineProcess.start(VLLM_PROTOCOL, { ...launch, command, invocation }, placement);
    },
  };
}

function runsOnGpu({ accelerator }: Blueprint["hardware"]): boolean {
  return accelerator === "cuda" || accelerator === "rocm";
}

/** Even with a fixed cache, the engine will not start unless this share of each device is free. */
function shareOf({ devices, awakeMib }: Placement): number {
  const share = awakeMib / devices.length / Math.max(...devices.map((device) => device.totalMib));
  return Math.min(MAX_SHARE, Math.max(1, Math.floor(share * SHARE_STEPS)) / SHARE_STEPS);
}

function flags(blueprint: Blueprint, { parallel, contextTokens, kvMib }: Size): Default[] {
  const { model, shape, hardware, plainTemplatePath } = blueprint;
  const { tools, reasoning } = model.type === "chat" ? parsersFor(shape) : { tools: undefined, reasoning: undefined };
  return [
    [NAME, servedName(model)],
    contextTokens !== null && [CONTEXT, contextTokens],
    [PARALLEL, parallel],
    kvMib !== null && [KV_BYTES, Math.ceil(kvMib / model.gpus) * MIB],
    model.gpus > 1 && [TENSOR_PARALLEL, model.gpus],
    !hardware.sharesRam && [["--enable-sleep-mode", "--no-enable-sleep-mode"]],
    // Compiling for a CPU adds minutes to each start.
    !runsOnGpu(hardware) && [["--enforce-eager", "--no-enforce-eager"]],
    plainTemplatePath !== null && [["--chat-template"], plainTemplatePath],
    tools !== undefined && [["--enable-auto-tool-choice", "--no-enable-auto-tool-choice"]],
    tools !== undefined && [["--tool-call-parser"], tools],
    reasoning !== undefined && [["--reasoning-parser"], reasoning],
    (model.type === "embedding" || model.type === "rerank") && [["--runner"], "pooling"],
    model.type === "transcription" && [["--max-num-batched-tokens"], AUDIO_BATCH_TOKENS],
    [["--enable-prompt-tokens-details", "--no-enable-prompt-tokens-details"]],
    [["--disable-uvicorn-access-log", "--no-disable-uvicorn-access-log"]],
  ];
}

function size(blueprint: Blueprint, owner: OwnerArgs): Size {
  const { model, files, shape, hardware } = blueprint;
  const onGpu = runsOnGpu(hardware);
  const defaults = onGpu ? GPU : CPU;
  const weightsMib = files.weightBytes / MIB;
  const fixedMib = weightsMib * (1 + ACTIVATION_SHARE_OF_WEIGHTS) + defaults.runtimeMib * model.gpus;
  const ownerShare = onGpu ? owner.number(SHARE) : undefined;
  const shareMib = ownerShare && ownerShare * model.gpus * (hardware.devicesMib[0] ?? 0);
  const ownerKvBytes = owner.number(KV_BYTES);
  const ownerKvMib = ownerKvBytes && (ownerKvBytes * model.gpus) / MIB;
  const budgetMib = ownerKvMib ?? (shareMib ? shareMib - fixedMib : kvBudgetMib(blueprint, fixedMib));

  // Other kinds of model have short limits of their own, which config.json does not always give.
  const ours =
    model.type === "chat" ? fittingContextTokens(shape, defaults.contextTokens, budgetMib / KV_MARGIN) : null;
  const contextTokens = owner.has(CONTEXT) ? (owner.number(CONTEXT) ?? null) : (model.context_length ?? ours);
  const parallel = Math.min(MAX_PARALLEL, Math.ceil(owner.number(PARALLEL) ?? model.parallel ?? defaults.parallel));
  const longestTokens = contextTokens ?? shape.trainedContextTokens ?? defaults.contextTokens;
  const contextMib = shape.kvBytes(longestTokens) / MIB;
  const wantedMib = Math.min(budgetMib, contextMib * Math.min(parallel, KV_FULL_CONTEXTS));
  const kvMib = ownerKvMib ?? Math.max(MIN_KV_MIB, contextMib * KV_MARGIN, wantedMib);
  // Given a size for the whole lane, the engine's own profiling divides it better than an estimate could.
  const fillsShare = onGpu && !ownerKvMib && (shareMib !== undefined || model.memory !== undefined);
  const awakeMib = Math.ceil(fillsShare && shareMib ? shareMib : fixedMib + kvMib);
  const asleepMib = Math.min(ASLEEP_MIB_PER_GPU * model.gpus, Math.ceil((model.memory ?? awakeMib) / 4));
  return {
    parallel,
    contextTokens,
    kvMib: fillsShare ? null : kvMib,
    estimate: { awakeMib, growthMib: 0, asleepMib, asleepRamMib: Math.ceil(weightsMib) },
  };
}
