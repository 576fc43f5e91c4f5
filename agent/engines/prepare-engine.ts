import { mkdir, writeFile } from "node:fs/promises";
import { resolve } from "node:path";
import { Failure } from "../../schema/failure.ts";
import type { InstallableEngine } from "../../schema/host-care.ts";
import type { ModelConfig } from "../../schema/host-config.ts";
import type { EngineName, ModelType } from "../../schema/names.ts";
import type { Hardware } from "../devices/survey.ts";
import { readGgufShape } from "../footprints/gguf-shape.ts";
import { readSafetensorsShape } from "../footprints/safetensors-shape.ts";
import { type EngineProgram, ensureEngine } from "../install/ensure-engine.ts";
import { fetchCommandSource } from "../models/command-source.ts";
import { fetchModel } from "../models/fetch-model.ts";
import type { SetupContext } from "../setup-context.ts";
import { command } from "./command.ts";
import type { Engine } from "./engine.ts";
import { external } from "./external.ts";
import { llamaCpp } from "./llama-cpp.ts";
import { logPath } from "./log-file.ts";
import { vllm } from "./vllm.ts";

const MODEL_TYPES: Record<InstallableEngine, ModelType[]> = {
  "llama.cpp": ["chat", "embedding", "rerank"],
  vllm: ["chat", "embedding", "rerank", "transcription"],
};

/** A transcript, which a base model can continue. The engines' own fallbacks are an error or tokens it never saw. */
const PLAIN_TEMPLATE =
  "{% for message in messages %}{{ message['role'] | capitalize }}: {{ message['content'] }}{{ '\\n' }}{% endfor %}" +
  "{% if add_generation_prompt %}Assistant:{% endif %}";

export interface Preparation extends SetupContext {
  dataDir: string;
  hardware: Hardware;
  /** The host's own version, unless this is given. */
  programOf?(engine: InstallableEngine): Promise<EngineProgram>;
  /** Called as each long step begins. */
  onStep(detail: string, engine: EngineName | null): void;
}

/** The model comes first, so that a wrong name fails before an engine is installed for it. */
export async function prepareEngine(model: ModelConfig, context: Preparation): Promise<Engine> {
  const { hardware, dataDir, env, reporter } = context;
  if (model.url !== undefined) return external(model, model.url, env);
  if (model.gpus > hardware.devicesMib.length) {
    const present = hardware.accelerator === "cpu" ? "none" : hardware.devicesMib.length;
    throw new Failure(`It asks for ${model.gpus} GPUs, and this host has ${present}; lower gpus.`);
  }
  context.onStep("Fetching the model", model.engine ?? null);
  if (model.command !== undefined) {
    const source = await fetchCommandSource(model, context);
    return command(model, { source, hardware, env, logPath: logPath(dataDir, model.name) });
  }
  const files = await fetchModel(model, context);
  const name = model.engine === "vllm" || (!model.engine && files.format === "safetensors") ? "vllm" : "llama.cpp";
  if (name === "llama.cpp" && files.format !== "gguf") {
    throw new Failure("llama.cpp needs a GGUF file, and this model is safetensors; remove engine, or write vllm.");
  }
  if (!MODEL_TYPES[name].includes(model.type)) {
    throw new Failure(`${name} cannot serve the type ${model.type}; give the command or the url of a server that can.`);
  }
  const shape = await (files.format === "gguf" ? readGgufShape : readSafetensorsShape)(files.path);
  // Only a warning, since the engine may know a newer format than this reader does.
  if (files.format === "gguf" && shape.architecture === null) {
    reporter.warn(`${files.path} does not read as a GGUF file. It may be a Git LFS pointer, a web page or cut short.`);
  }
  context.onStep(`Getting ${name}`, name);
  const program = await (context.programOf?.(name) ?? ensureEngine(name, hardware.accelerator, context));
  const isBase = model.type === "chat" && shape.chatTemplate === null;
  return (name === "vllm" ? vllm : llamaCpp)({
    model,
    files,
    shape,
    hardware,
    program,
    env,
    plainTemplatePath: isBase ? await writePlainTemplate(dataDir) : null,
    logPath: logPath(dataDir, model.name),
    warn: (message) => reporter.warn(message),
  });
}

async function writePlainTemplate(dataDir: string): Promise<string> {
  const path = resolve(dataDir, "plain-chat-template.jinja");
  await mkdir(dataDir, { recursive: true, mode: 0o700 });
  await writeFile(path, PLAIN_TEMPLATE);
  return path;
}
