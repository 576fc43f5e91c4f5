import type { ModelConfig } from "../../schema/host-config.ts";
import { MIB } from "../../schema/units.ts";
import type { Hardware } from "../devices/survey.ts";
import type { ModelShape } from "../footprints/model-shape.ts";
import type { EngineProgram } from "../install/ensure-engine.ts";
import type { ModelFiles } from "../models/model-files.ts";

/** Kept clear by the planner, and by the driver or the system. */
const DEVICE_RESERVE_MIB = 1024;
/** Of the memory on offer, so that several models can be awake together. */
const MAX_KV_SHARE = 0.25;
const MIN_CONTEXT_TOKENS = 2048;

/** All that goes into the settings of an engine that this agent runs. */
export interface Blueprint {
  model: ModelConfig;
  files: ModelFiles;
  shape: ModelShape;
  hardware: Hardware;
  program: EngineProgram;
  /** The agent's own environment. */
  env: NodeJS.ProcessEnv;
  /** The file with a chat template for a model that has none. */
  plainTemplatePath: string | null;
  logPath: string;
  warn(message: string): void;
}

/** What a lane's KV cache may take, given what the lane needs apart from it. */
export function kvBudgetMib({ model, hardware }: Blueprint, fixedMib: number): number {
  if (model.memory !== undefined) return model.memory - fixedMib;
  const devicesMib = model.gpus * ((hardware.devicesMib[model.gpus - 1] ?? 0) - DEVICE_RESERVE_MIB);
  const offeredMib = Math.min(devicesMib, hardware.limitMib ?? Infinity);
  return Math.min(offeredMib * MAX_KV_SHARE, offeredMib - fixedMib);
}

/** The default context, or the model's own if that is shorter, halved until one request's cache fits the budget. */
export function fittingContextTokens(shape: ModelShape, defaultTokens: number, budgetMib: number): number {
  let tokens = Math.min(defaultTokens, shape.trainedContextTokens ?? Infinity);
  while (tokens > MIN_CONTEXT_TOKENS && shape.kvBytes(tokens) / MIB > budgetMib) {
    tokens = Math.max(MIN_CONTEXT_TOKENS, Math.floor(tokens / 2));
  }
  return tokens;
}

/** Without what would be read as a flag, or as a list of names. */
export function servedName(model: ModelConfig): string {
  return model.name.replace(/^-|,/g, "_");
}

export function warnOfIgnored({ model, warn }: Blueprint, flags: string[]): void {
  if (flags.length === 0) return;
  warn(`Ignoring ${flags.join(", ")} in the args of ${model.name}: Laneway chooses each engine's address and key.`);
}
