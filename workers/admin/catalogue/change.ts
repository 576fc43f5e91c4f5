import { z } from "zod";
import { admitted, cloudCoordinatorOf, fleetOf } from "../../../coordinator/index.ts";
import type { ProviderStatus } from "../../../schema/admin.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { upstreamProblem } from "../../clouds/upstream-url.ts";
import type { EdgeBindings } from "../../env.ts";
import { catalogueChanged } from "../../inference/fleet-view.ts";
import { type CatalogueFault, newFaults } from "./check.ts";
import { type Difference, differences } from "./difference.ts";
import type { Snapshot, StoredCatalogue } from "./snapshot.ts";
import { transact } from "./transact.ts";
import { writesOf } from "./writes.ts";

const RETELL_AFTER_MS = [100, 1000];

export interface Change<Result> {
  /** Replaces entries of `draft`, and never alters one in place. It runs again if another change comes first. */
  edit(draft: StoredCatalogue): Result | Promise<Result>;
  /** Throws to refuse the change. By default, the first fault does. */
  judge?(faults: CatalogueFault[], result: Result): void;
  dryRun?: boolean;
}

export interface Changed<Result> {
  result: Result;
  catalogue: StoredCatalogue;
  changes: Difference[];
}

/** The one way to change the catalogue: checked as a whole, written all or nothing, and in force on return. */
export async function changeCatalogue<Result>(
  bindings: EdgeBindings,
  { edit, judge = refuseFirst, dryRun = false }: Change<Result>,
): Promise<Changed<Result>> {
  const { before, ...changed } = await transact(bindings, async (snapshot, db) => {
    const before = snapshot.catalogue;
    const catalogue: StoredCatalogue = {
      models: new Map(before.models),
      policies: new Map(before.policies),
      providers: new Map(before.providers),
      settings: before.settings,
    };
    const result = await edit(catalogue);
    const changes = differences(before, catalogue);
    judge(await faultsOf(bindings, snapshot, catalogue, changes), result);
    return {
      writes: dryRun ? [] : writesOf(db, before, catalogue, changes),
      result: { before, result, catalogue, changes },
    };
  });
  if (dryRun) return changed;

  const clouds = changed.changes.filter(
    ({ section, key }) => section === "providers" && before.providers.get(key)?.kind !== "host",
  );
  await Promise.all([
    // Even when nothing differs, so that repeating a request which failed here brings routing up to date.
    insist(() => catalogueChanged(bindings)),
    ...clouds.map(({ key, action }) =>
      insist(() => cloudCoordinatorOf(bindings, key)[action === "remove" ? "remove" : "reload"]()),
    ),
  ]);
  return changed;
}

/** The change is stored by now, and a Durable Object that missed it would go on with the old keys or rules. */
async function insist(tell: () => Promise<void>): Promise<void> {
  for (const waitMs of RETELL_AFTER_MS) {
    try {
      return await tell();
    } catch {
      await scheduler.wait(waitMs);
    }
  }
  await tell();
}

/** What the catalogue's hosts last published, of the models that they may serve. */
export async function hostStatuses(bindings: EdgeBindings, { providers }: StoredCatalogue): Promise<ProviderStatus[]> {
  const ids = [...providers.values()].filter(({ kind }) => kind === "host").map(({ id }) => id);
  const statuses: ProviderStatus[] = await fleetOf(bindings).statuses(ids);
  return statuses.flatMap((status) => {
    const host = providers.get(status.id);
    return host?.kind === "host" ? [admitted(host.admission, { ...status, name: host.name })] : [];
  });
}

async function faultsOf(
  bindings: EdgeBindings,
  { catalogue: before, keysByPolicy }: Snapshot,
  after: StoredCatalogue,
  changes: Difference[],
): Promise<CatalogueFault[]> {
  const hosts = changes.some(({ section }) => section === "models") ? await hostStatuses(bindings, after) : [];
  return newFaults(before, after, {
    hostModels: new Set(hosts.flatMap(({ deployments }) => deployments.map(({ model }) => model))),
    keysByPolicy,
    upstreamProblem: (url) => upstreamProblem(url, bindings),
  });
}

function refuseFirst([fault]: CatalogueFault[]): void {
  if (!fault) return;
  const param = z.core.toDotPath(fault.path);
  const message = param ? `Invalid "${param}": ${fault.message}.` : `Nothing was changed: ${fault.message}.`;
  throw new ApiError(fault.conflict ? 409 : 400, fault.conflict ?? "invalid_value", message, param ? { param } : {});
}
