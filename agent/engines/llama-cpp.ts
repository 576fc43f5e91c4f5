import { availableParallelism } from "node:os";
import { z } from "zod";
import { MAX_PARALLEL } from "../../schema/host-report.ts";
import { parseObject } from "../../schema/json.ts";
import { MIB } from "../../schema/units.ts";
import type { Traits } from "../lanes/admission.ts";
import { type Blueprint, fittingContextTokens, kvBudgetMib, servedName, warnOfIgnored } from "./blueprint.ts";
import type { Engine, Reading } from "./engine.ts";
import type { EngineClient } from "./engine-client.ts";
import { EngineProcess, type Protocol, withAddressFlags } from "./engine-process.ts";
import { LLAMA_CPP_LOG } from "./log-patterns.ts";
import { type Flag, OwnerArgs } from "./owner-args.ts";
import { totalOf } from "./prometheus.ts";

const RESERVED = ["--host", "--port", "--api-key", "--api-key-file"];
const ALIAS: Flag = ["--alias", "-a"];
const CONTEXT: Flag = ["--ctx-size", "-c"];
const PARALLEL: Flag = ["--parallel", "-np"];
const CACHE_RAM: Flag = ["--cache-ram", "-cram"];
const CACHE_TYPES: Flag[] = [
  ["--cache-type-k", "-ctk"],
  ["--cache-type-v", "-ctv"],
];
/** Relative to f16. */
const CACHE_TYPE_SIZES = new Map(
  Object.entries({ f32: 2, q8_0: 34 / 64, q5_1: 24 / 64, q5_0: 22 / 64, q4_1: 20 / 64, q4_0: 18 / 64 }),
);

const DEFAULT_PARALLEL = 4;
const DEFAULT_CONTEXT_TOKENS = { cpu: 4096, metal: 8192, cuda: 8192, rocm: 8192, pooling: 2048 };
/** For each device, beside the buffers that the engine logs. */
const RUNTIME_MIB = { cpu: 8, metal: 256, cuda: 640, rocm: 640 };
/** For a file that does not give its layers' widths. */
const COMPUTE_SHARE_OF_WEIGHTS = 0.05;
/** The engine's own default is 8 GiB for each process. */
const MAX_PROMPT_CACHE_MIB = { sharedRam: 256, ownRam: 2048 };
const PROMPT_CACHE_SHARE = 1 / 16;
/** Where it takes the room of other lanes. A small model reads a prompt again in no time. */
const PROMPT_CACHE_SHARE_OF_WEIGHTS = 1 / 20;

const slotList = z.array(
  z.object({ n_ctx: z.number().positive(), is_processing: z.boolean(), n_prompt_tokens: z.number().min(0).optional() }),
);

const props = z.object({
  chat_template: z.string().optional(),
  chat_template_caps: z.object({ supports_tools: z.boolean().optional() }).optional(),
});

const PROTOCOL: Protocol = {
  program: "llama-server",
  log: LLAMA_CPP_LOG,
  traits,
  read,
};

export function llamaCpp(blueprint: Blueprint): Engine {
  const { model, files, hardware, program, plainTemplatePath, logPath } = blueprint;
  const owner = new OwnerArgs(model.args, RESERVED);
  warnOfIgnored(blueprint, owner.ignored);
  const { parallel, contextTokens, cacheRamMib, awakeMib, growthMib } = size(blueprint, owner);
  const onGpu = hardware.accelerator !== "cpu";
  const quotaCores = hardware.cpuLimitCores ?? Infinity;
  const pools = model.type !== "chat";
  const args = owner.over([
    [["--model", "-m"], files.path],
    [ALIAS, servedName(model)],
    // The engine divides the context among its slots.
    [CONTEXT, contextTokens * parallel],
    [PARALLEL, parallel],
    [CACHE_RAM, cacheRamMib],
    // Too little memory must be an error, and not a lane that runs slowly on the CPU.
    onGpu && [["--n-gpu-layers", "-ngl", "--gpu-layers"], "all"],
    onGpu && [["--fit", "-fit"], "off"],
    // The planner books equal shares, where the engine would go by free memory.
    model.gpus > 1 && [["--tensor-split", "-ts"], Array(model.gpus).fill(1).join(",")],
    // The engine counts the machine's cores, and would be throttled under a container's smaller quota.
    quotaCores < availableParallelism() / 2 && [["--threads", "-t"], quotaCores],
    !pools && files.projector !== undefined && [["--mmproj", "-mm", "--no-mmproj"], files.projector.path],
    [["--jinja", "--no-jinja"]],
    plainTemplatePath !== null && [["--chat-template-file", "--chat-template"], plainTemplatePath],
    model.type === "embedding" && [["--embeddings", "--embedding"]],
    model.type === "rerank" && [["--reranking", "--rerank"]],
    // An encoder must see its whole input in one batch.
    pools && [["--batch-size", "-b"], contextTokens],
    pools && [["--ubatch-size", "-ub"], contextTokens],
    [["--metrics"]],
    [["--no-webui", "--webui", "--no-ui", "--ui"]],
    [["--offline"]],
  ]);
  return {
    name: "llama.cpp",
    parallel,
    contextTokens,
    canSleep: false,
    estimate: { awakeMib, growthMib, asleepMib: 0, asleepRamMib: 0 },
    settings: [program.command, args, model.env, files.weightBytes, hardware.accelerator],
    start(placement) {
      const { command, env } = placement.program ?? program;
      const invocation = withAddressFlags(args, { ...blueprint.env, ...env, ...model.env }, "LLAMA_API_KEY");
      const launch = { command, invocation, model: servedName(model), logPath, fullLog: model.full_log };
      return EngineProcess.start(PROTOCOL, launch, placement);
    },
  };
}

type Size = Record<"parallel" | "contextTokens" | "cacheRamMib" | "awakeMib" | "growthMib", number>;

/** Where memory is short, slots are given up before context is. */
function size(blueprint: Blueprint, owner: OwnerArgs): Size {
  const { model, files, shape, hardware } = blueprint;
  const { accelerator, sharesRam, ramMib, limitMib } = hardware;
  const poolMib = sharesRam ? (model.memory ?? limitMib ?? ramMib) : ramMib;
  const weightsMib = (files.weightBytes + (model.type === "chat" ? (files.projector?.bytes ?? 0) : 0)) / MIB;
  const roomyCacheMib = sharesRam
    ? Math.min(MAX_PROMPT_CACHE_MIB.sharedRam, weightsMib * PROMPT_CACHE_SHARE_OF_WEIGHTS)
    : MAX_PROMPT_CACHE_MIB.ownRam;
  const maxCacheMib = model.type === "chat" ? roomyCacheMib : 0;
  const cacheRamMib = owner.number(CACHE_RAM) ?? Math.floor(Math.min(maxCacheMib, poolMib * PROMPT_CACHE_SHARE));
  const growthMib = sharesRam ? cacheRamMib : 0;
  const fixedMib = (tokens: number): number => {
    const computeBytes = shape.computeBytes?.(tokens, model.type === "chat" ? undefined : tokens);
    const computeMib = computeBytes ? (computeBytes / MIB) * model.gpus : weightsMib * COMPUTE_SHARE_OF_WEIGHTS;
    return weightsMib + computeMib + RUNTIME_MIB[accelerator] * model.gpus + growthMib;
  };

  const typeSize = CACHE_TYPES.reduce((sum, flag) => sum + (CACHE_TYPE_SIZES.get(owner.text(flag) ?? "") ?? 1), 0) / 2;
  const slotMib = (tokens: number) => (shape.kvBytes(tokens) * typeSize) / MIB;
  const defaultTokens = DEFAULT_CONTEXT_TOKENS[model.type === "chat" ? accelerator : "pooling"];
  const budgetMib = kvBudgetMib(blueprint, fixedMib(model.context_length ?? defaultTokens));
  // `-c 0` asks for the context that the model was trained on.
  const totalTokens = owner.has(CONTEXT) ? (owner.number(CONTEXT) ?? shape.trainedContextTokens) : null;
  // Someone who gives only `-c` expects each request to have that much.
  const slots = owner.number(PARALLEL) ?? model.parallel ?? (totalTokens ? 1 : undefined);
  const contextTokens = totalTokens
    ? Math.floor(totalTokens / (slots ?? 1))
    : (model.context_length ?? fittingContextTokens(shape, defaultTokens, budgetMib / typeSize / (slots ?? 1)));
  const fitting = Math.min(DEFAULT_PARALLEL, Math.floor(budgetMib / (slotMib(contextTokens) || 1)));
  const parallel = Math.min(MAX_PARALLEL, Math.max(1, Math.floor(slots ?? fitting)));
  const awakeMib = Math.ceil(fixedMib(contextTokens) + parallel * slotMib(contextTokens));
  return { parallel, contextTokens, cacheRamMib, awakeMib, growthMib };
}

async function traits(client: EngineClient): Promise<Traits> {
  const said = props.safeParse(parseObject((await client.probe("/props"))?.text ?? "")).data;
  return {
    paths: { "/count_tokens": "/v1/chat/completions/input_tokens" },
    dropsTools: said?.chat_template_caps?.supports_tools === false,
    ignoresNamedTool: true,
    dropsSuffix: true,
    continuesMessages: true,
    readsOnlyReasoningContent: true,
    hasDeveloperRole: /["']developer["']/.test(said?.chat_template ?? ""),
  };
}

async function read(client: EngineClient): Promise<Reading> {
  const [metrics, slots] = await Promise.all([client.probe("/metrics"), client.probe("/slots")]);
  const text = metrics?.text ?? "";
  return {
    waiting: totalOf(text, "llamacpp:requests_deferred"),
    kvCacheUsage: cacheUsage(slots?.text ?? ""),
    // The token totals move only when a request ends.
    progress: totalOf(text, "llamacpp:n_decode_total"),
  };
}

/** There is no gauge for it, but recent builds give each slot's tokens, generated ones included. */
function cacheUsage(json: string): number | null {
  try {
    const slots = slotList.parse(JSON.parse(json));
    const busy = slots.filter((slot) => slot.is_processing);
    if (slots.length === 0 || busy.some((slot) => slot.n_prompt_tokens === undefined)) return null;
    return Math.min(1, busy.reduce((sum, slot) => sum + (slot.n_prompt_tokens ?? 0) / slot.n_ctx, 0) / slots.length);
  } catch {
    return null;
  }
}
