import { basename, resolve } from "node:path";
import { fillPlaceholders, pathsByRoute } from "../../schema/command-config.ts";
import { Failure } from "../../schema/failure.ts";
import type { ModelConfig } from "../../schema/host-config.ts";
import { MIB } from "../../schema/units.ts";
import { expandHome } from "../config/cache-dir.ts";
import type { Hardware } from "../devices/survey.ts";
import { findProgram } from "../install/programs.ts";
import type { CommandSource } from "../models/command-source.ts";
import { type Engine, NO_READING } from "./engine.ts";
import { EngineProcess, type Launch, type Protocol } from "./engine-process.ts";
import { COMMAND_LOG } from "./log-patterns.ts";

/** Servers of speech, transcripts and images mostly do one job at a time. */
const DEFAULT_PARALLEL = { chat: 16, other: 1 };
/** Guesses, which hold only until the first load is measured. */
const RUNTIME_MIB = { cpu: 256, metal: 512, cuda: 1024, rocm: 1024 };
const MEMORY_PER_WEIGHT = 1.2;
/** It has no counter of progress, and an image can take many silent minutes. */
const STALL_FACTOR = 10;

export interface CommandSetting {
  source: CommandSource | null;
  hardware: Hardware;
  /** The agent's own environment. */
  env: NodeJS.ProcessEnv;
  logPath: string;
}

/** Any server that speaks the routes, started from the words in the host's config. No shell reads them. */
export function command(model: ModelConfig, { source, hardware, env, logPath }: CommandSetting): Engine {
  const [name = "", ...words] = model.command ?? [];
  const program = locateProgram(name, model, env);
  const protocol: Protocol = {
    program: basename(program),
    healthPath: model.health_path,
    foreign: true,
    log: COMMAND_LOG,
    traits: async () => ({
      paths: pathsByRoute(model.routes ?? {}),
      continuesMessages: model.continues_messages ?? false,
    }),
    read: async () => NO_READING,
  };
  const launch: Launch = {
    command: program,
    cwd: model.cwd,
    model: model.upstream_model ?? model.name,
    logPath,
    fullLog: model.full_log,
    invocation({ port, key }) {
      const values = { port: String(port), key, source: source?.path ?? "", gpus: String(model.gpus) };
      const fill = (word: string): string => fillPlaceholders(word, values);
      const own = Object.entries(model.env).map(([variable, value]) => [variable, fill(value)]);
      return { args: words.map(fill), env: { ...env, ...Object.fromEntries(own) } };
    },
  };
  const weightsMib = (source?.bytes ?? 0) / MIB;
  const awakeMib = Math.ceil(weightsMib * MEMORY_PER_WEIGHT + RUNTIME_MIB[hardware.accelerator] * model.gpus);
  return {
    name: "command",
    parallel: model.parallel ?? DEFAULT_PARALLEL[model.type === "chat" ? "chat" : "other"],
    contextTokens: model.context_length ?? null,
    canSleep: false,
    stallFactor: STALL_FACTOR,
    estimate: { awakeMib, growthMib: 0, asleepMib: 0, asleepRamMib: 0 },
    settings: [program, words, model.env, source, hardware.accelerator],
    start: (placement) => EngineProcess.start(protocol, launch, placement),
  };
}

function locateProgram(name: string, model: ModelConfig, env: NodeJS.ProcessEnv): string {
  const isPath = name.includes("/");
  const found = findProgram([isPath ? resolve(model.cwd ?? "", expandHome(name)) : name], { ...env, ...model.env });
  if (found) return found;
  throw new Failure(
    isPath
      ? `${name} is not a program that can be run; correct the first word of its command.`
      : `${name} is not on PATH; install it, or give its whole path as the first word of the command.`,
  );
}
