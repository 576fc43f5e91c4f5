import { delimiter, dirname, resolve } from "node:path";
import { Failure } from "../../schema/failure.ts";
import type { SetupContext } from "../setup-context.ts";
import type { Accelerator } from "./install-once.ts";
import { installLlamaCpp } from "./llama-cpp.ts";
import { findProgram } from "./programs.ts";
import { installVllm, NO_TELEMETRY } from "./vllm.ts";

export interface EngineProgram {
  command: string;
  /** To be added to the agent's own environment. */
  env: Record<string, string>;
}

/** The engine on PATH, or else the pinned version in the cache, installed first if need be. */
export async function ensureEngine(
  engine: "llama.cpp" | "vllm",
  accelerator: Accelerator,
  context: SetupContext,
): Promise<EngineProgram> {
  const onPath = findProgram([engine === "vllm" ? "vllm" : "llama-server"], context.env);
  if (onPath) return { command: onPath, env: engine === "vllm" ? { ...NO_TELEMETRY } : {} };
  if (process.platform === "win32")
    throw new Failure(`Laneway cannot install ${engine} on Windows; run the agent in WSL.`);
  if (accelerator === "rocm") {
    throw new Failure(`Laneway cannot install ${engine} for AMD GPUs; put a ROCm build of it on the agent's PATH.`);
  }

  const machine = { platform: process.platform, arch: process.arch, accelerator };
  // Installers run in folders of their own, where a relative path would point elsewhere.
  const setup = { ...context, cacheDir: resolve(context.cacheDir) };
  if (engine === "llama.cpp") return { command: await installLlamaCpp(machine, setup), env: {} };
  const command = await installVllm(machine, setup);
  // vLLM runs tools from its own environment, such as ninja, by name.
  const PATH = [dirname(command), context.env.PATH].filter(Boolean).join(delimiter);
  return { command, env: { ...NO_TELEMETRY, PATH } };
}
