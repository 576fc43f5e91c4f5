import {
  cloudCoordinatorOf,
  cloudItem,
  coordinatorOf,
  fleetOf,
  hostItem,
  type Published,
} from "../../coordinator/index.ts";
import type { ProviderItem } from "../../schema/admin.ts";
import type { EdgeBindings } from "../env.ts";
import type { StoredProvider } from "./catalogue/snapshot.ts";

/** The fleet view lags, and outlives a crash of the edge, so each coordinator has the last word. */
export async function providerItems(bindings: EdgeBindings, providers: StoredProvider[]): Promise<ProviderItem[]> {
  const hostIds = providers.filter(({ kind }) => kind === "host").map(({ id }) => id);
  const fresh = await Promise.all(
    hostIds.map((id) =>
      coordinatorOf(bindings, id)
        .status()
        .catch(() => null),
    ),
  );
  const published: Published[] = await fleetOf(bindings).statuses(hostIds);
  const statuses = new Map(published.map((status) => [status.id, status]));
  for (const status of fresh) if (status) statuses.set(status.id, { ...statuses.get(status.id), ...status });
  return Promise.all(
    providers.map(async (each) => {
      if (each.kind === "host") return hostItem(each, statuses.get(each.id));
      const reported = cloudCoordinatorOf(bindings, each.id).status();
      return cloudItem(each, await reported.catch(() => null));
    }),
  );
}
