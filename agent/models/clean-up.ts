import type { ModelFile } from "../../schema/model-files.ts";
import type { CachedFile, CachedModel } from "./cache-index.ts";

export interface JudgedModel extends CachedModel {
  kept: ModelFile["kept"];
}

export interface CleanUpPlan {
  /** Each with those of its files that no model left after it needs. */
  steps: { model: JudgedModel; files: CachedFile[] }[];
  freedBytes: number;
}

/** Takes from `candidates`, in their order, until `wantedBytes` would be free. What is kept is never taken. */
export function planCleanUp(models: JudgedModel[], candidates: JudgedModel[], wantedBytes: number): CleanUpPlan {
  const users = new Map<string, number>();
  for (const { path } of models.flatMap(({ files }) => files)) users.set(path, (users.get(path) ?? 0) + 1);
  const plan: CleanUpPlan = { steps: [], freedBytes: 0 };
  for (const model of candidates) {
    if (plan.freedBytes >= wantedBytes) break;
    if (model.kept !== null) continue;
    for (const { path } of model.files) users.set(path, (users.get(path) ?? 0) - 1);
    const files = model.files.filter(({ path }) => users.get(path) === 0);
    plan.steps.push({ model, files });
    plan.freedBytes += totalOf(files, "heldBytes");
  }
  return plan;
}

/** A file that several models share counts once. */
export function totalOf(files: CachedFile[], figure: "heldBytes" | "pendingBytes"): number {
  const byPath = new Map<string, number>();
  for (const file of files) byPath.set(file.path, Math.max(byPath.get(file.path) ?? 0, file[figure]));
  return [...byPath.values()].reduce((sum, bytes) => sum + bytes, 0);
}
