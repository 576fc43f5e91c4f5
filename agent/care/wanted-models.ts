import { Failure } from "../../schema/failure.ts";
import type { ReceivedIntent } from "../../schema/host-care.ts";
import type { HostConfig, ModelConfig } from "../../schema/host-config.ts";
import { MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import type { Wanted } from "../lanes/deployment.ts";
import { configOfAssigned } from "./assigned-model.ts";

export interface WantedModels {
  wanted: Map<string, Wanted>;
  /** Why each assignment that is not among them was refused. */
  refusals: Map<string, string>;
  /** How many found models there was no room for. */
  overflow: number;
}

/** The config's models, then those that were found, then those that were assigned. The first to take a name keeps it. */
export function wantedModels(config: HostConfig, found: ModelConfig[], intent: ReceivedIntent): WantedModels {
  const wanted = new Map<string, Wanted>(config.models.map((model) => [model.name, { model, origin: "config" }]));
  const refusals = new Map<string, string>();
  const named = new Set(config.models.flatMap(({ source }) => source ?? []));
  let overflow = 0;
  for (const model of found) {
    if (wanted.has(model.name) || named.has(model.source ?? "")) continue;
    if (wanted.size < MAX_MODELS_PER_HOST) wanted.set(model.name, { model, origin: "found" });
    else overflow++;
  }
  for (const entry of intent.models) {
    const holder = wanted.get(entry.name)?.origin;
    if (holder === "assigned" || refusals.has(entry.name)) continue;
    try {
      const model = configOfAssigned(entry, config.allow_admin);
      if (holder) throw new Failure("The host's owner already has a model of this name. Choose another.");
      if (wanted.size >= MAX_MODELS_PER_HOST) throw new Failure(`A host serves at most ${MAX_MODELS_PER_HOST} models.`);
      wanted.set(model.name, { model, origin: "assigned" });
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      refusals.set(entry.name, error.message);
    }
  }
  return { wanted, refusals, overflow };
}
