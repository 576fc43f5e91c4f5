import { delimiter, dirname, resolve } from "node:path";
import { Failure } from "../../schema/failure.ts";
import type { InstallableEngine } from "../../schema/host-care.ts";
import type { SetupContext } from "../setup-context.ts";
import type { Accelerator, Edition } from "./install-once.ts";
import { installLlamaCpp, LLAMA_CPP_VERSION } from "./llama-cpp.ts";
import { findProgram } from "./programs.ts";
import { installVllm, NO_TELEMETRY, VLLM_VERSION } from "./vllm.ts";

const PROGRAMS = { "llama.cpp": "llama-server", vllm: "vllm" };
const PINNED = { "llama.cpp": LLAMA_CPP_VERSION, vllm: VLLM_VERSION };

export interface EngineProgram {
  command: string;
  /** To be added to the agent's own environment. */
  env: Record<string, string>;
}

/** The engine on PATH, or else the pinned version in the cache, installed first if need be. */
export async function ensureEngine(
  engine: InstallableEngine,
  accelerator: Accelerator,
  context: SetupContext,
): Promise<EngineProgram> {
  const onPath = findProgram([PROGRAMS[engine]], context.env);
  if (onPath) return { command: onPath, env: engine === "vllm" ? { ...NO_TELEMETRY } : {} };
  return installEngine(engine, accelerator, context);
}

/** What `ensureEngine` would give. Null is a program on PATH, whose version is its owner's business. */
export function ownVersion(engine: InstallableEngine, env: NodeJS.ProcessEnv): string | null {
  return findProgram([PROGRAMS[engine]], env) ? null : PINNED[engine];
}

/** The pinned version is always the cache's, whoever asks for it. */
export async function installEngine(
  engine: InstallableEngine,
  accelerator: Accelerator,
  context: SetupContext,
  asked?: Edition,
): Promise<EngineProgram> {
  const edition = asked?.version === PINNED[engine] ? undefined : asked;
  if (process.platform === "win32")
    throw new Failure(`Laneway cannot install ${engine} on Windows; run the agent in WSL.`);
  if (accelerator === "rocm") {
    throw new Failure(`Laneway cannot install ${engine} for AMD GPUs; put a ROCm build of it on the agent's PATH.`);
  }

  const machine = { platform: process.platform, arch: process.arch, accelerator };
  // Installers run in folders of their own, where a relative path would point elsewhere.
  const setup = { ...context, cacheDir: resolve(context.cacheDir) };
  if (engine === "llama.cpp") return { command: await installLlamaCpp(machine, setup, edition), env: {} };
  const command = await installVllm(machine, setup, edition);
  // vLLM runs tools from its own environment, such as ninja, by name.
  const PATH = [dirname(command), context.env.PATH].filter(Boolean).join(delimiter);
  return { command, env: { ...NO_TELEMETRY, PATH } };
}
