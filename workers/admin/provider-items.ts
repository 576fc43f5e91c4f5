import {
  cloudCoordinatorOf,
  cloudItemOf,
  coordinatorOf,
  fleetOf,
  hostItemOf,
  type Published,
} from "../../coordinator/index.ts";
import type { ProviderItem } from "../../schema/admin.ts";
import type { EdgeBindings } from "../env.ts";
import type { StoredProvider } from "./catalogue/snapshot.ts";

/** The fleet view lags, and outlives a crash of the edge, so each coordinator has the last word. */
export async function providerItems(bindings: EdgeBindings, providers: StoredProvider[]): Promise<ProviderItem[]> {
  const hostIds = providers.filter(({ kind }) => kind === "host").map(({ id }) => id);
  const fresh = await Promise.all(hostIds.map((id) => lastWord(bindings, id).catch(() => null)));
  const published: Published[] = await fleetOf(bindings).statuses(hostIds);
  const statuses = new Map(published.map((status) => [status.id, status]));
  for (const [index, id] of hostIds.entries()) {
    const known = statuses.get(id);
    if (known) statuses.set(id, { ...known, ...fresh[index] });
  }
  return Promise.all(
    providers.map(async (each) => {
      if (each.kind === "host") return hostItemOf(each, statuses.get(each.id));
      const reported = cloudCoordinatorOf(bindings, each.id).status();
      return cloudItemOf(each, await reported.catch(() => null));
    }),
  );
}

export async function providerItemOf(bindings: EdgeBindings, provider: StoredProvider): Promise<ProviderItem> {
  const [item] = await providerItems(bindings, [provider]);
  return item as ProviderItem;
}

async function lastWord(bindings: EdgeBindings, id: string): Promise<Partial<Published>> {
  const coordinator = coordinatorOf(bindings, id);
  const [status, heardAt] = await Promise.all([coordinator.status(), coordinator.pulse()]);
  return { ...status, ...(heardAt !== null && { heardAt }) };
}
