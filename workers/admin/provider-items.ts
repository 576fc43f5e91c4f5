import { cloudCoordinatorOf, coordinatorOf, fleetOf } from "../../coordinator/index.ts";
import type { CloudItem, HostItem, ProviderItem, ProviderStatus } from "../../schema/admin.ts";
import type { EdgeBindings } from "../env.ts";
import type { StoredCloud, StoredHost, StoredProvider } from "./catalogue/snapshot.ts";
import { isoTime } from "./paging.ts";

const MASK = "********";

const NOTHING_REPORTED: Omit<ProviderStatus, "id" | "name"> = {
  status: "offline",
  labels: {},
  memory_limit_mib: null,
  devices: [],
  deployments: [],
  lanes: [],
};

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
  const published = new Map((await fleetOf(bindings).statuses(hostIds)).map((status) => [status.id, status]));
  const statuses = new Map(hostIds.map((id, index) => [id, fresh[index] ?? published.get(id)]));
  return Promise.all(
    providers.map((each) => (each.kind === "host" ? hostItem(each, statuses.get(each.id)) : cloudItem(bindings, each))),
  );
}

function hostItem({ id, name, kind, createdAt, settings }: StoredHost, status: ProviderStatus | undefined): HostItem {
  const reported = status ?? NOTHING_REPORTED;
  return {
    ...reported,
    id,
    name,
    kind,
    created_at: isoTime(createdAt),
    ...settings,
    status: reported.status === "offline" ? "offline" : settings.draining ? "draining" : "online",
    labels: { ...reported.labels, ...settings.labels },
    admin_labels: settings.labels,
  };
}

async function cloudItem(bindings: EdgeBindings, cloud: StoredCloud): Promise<CloudItem> {
  const { id, name, kind, createdAt, settings, sources } = cloud;
  const reported = await cloudCoordinatorOf(bindings, id)
    .status()
    .catch(() => null);
  return {
    id,
    name,
    kind,
    ...NOTHING_REPORTED,
    status: settings.draining ? "draining" : reported?.status === "online" ? "online" : "offline",
    created_at: isoTime(createdAt),
    ...settings,
    unavailable_cause: reported && reported.status !== "online" ? reported.status : null,
    unavailable_until: timeAhead(reported?.unavailable_until),
    keys: reported?.keys.map(({ hint, state, until }) => ({ hint, state, until: timeAhead(until) })) ?? [],
    headers: Object.fromEntries(Object.keys(sources.headers).map((header) => [header, MASK])),
  };
}

function timeAhead(ms: number | null | undefined): string | null {
  return ms && ms > Date.now() ? isoTime(ms) : null;
}
