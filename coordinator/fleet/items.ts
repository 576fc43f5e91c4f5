import type { CloudItem, EventItem, HostItem, LaneStatus, ProviderStatus } from "../../schema/admin.ts";
import type { CareReport, Intent } from "../../schema/host-care.ts";
import type { Assignment } from "../../schema/hosts.ts";
import type { events } from "../../schema/tables.ts";
import type { StoredCloud, StoredHost } from "../catalogue/stored-provider.ts";
import type { CloudStatus } from "../clouds/cloud-coordinator.ts";
import { trustedLabels } from "./admission.ts";

// Providers and events as the admin API and the live socket show them.

const MASK = "********";

const NOTHING_REPORTED: Omit<ProviderStatus, "id" | "name"> = {
  status: "offline",
  labels: {},
  memory_limit_mib: null,
  devices: [],
  deployments: [],
  lanes: [],
};

/** A host's last word, and when it was connected. Times are in milliseconds since 1970. */
export interface Published extends ProviderStatus {
  connectedAt?: number;
  /** Kept only of a host that is away. One that is connected beats without waking anything, and must be asked. */
  heardAt?: number;
}

export function hostItemOf(host: StoredHost, published: Published | undefined): HostItem {
  const { id, name, kind, settings, admission, intent } = host;
  const { connectedAt, heardAt, ...reported } = published ?? { id, name, ...NOTHING_REPORTED };
  const offline = reported.status === "offline";
  const status = !offline && settings.draining ? "draining" : reported.status;
  return {
    ...reported,
    id,
    name,
    kind,
    created_at: isoTime(host.createdAt),
    ...settings,
    status: admission.approved ? status : "pending",
    labels: { ...trustedLabels(admission, reported.labels), ...settings.labels },
    admin_labels: settings.labels,
    lanes: reported.lanes.map((lane) => ({ ...lane, memory_mib: laneMemory(reported, lane) })),
    connected_at: offline || !connectedAt ? null : isoTime(connectedAt),
    last_heard_at: heardAt ? isoTime(heardAt) : null,
    allowed_models: admission.allowed_models,
    owner_id: admission.owner_id,
    join_token_id: host.joinTokenId,
    intent,
    assignments: assignmentsOf(intent, reported.care),
  };
}

/** By device, as the planner books it: a lane in transition holds the larger of its two sizes. */
export function laneMemory({ deployments }: ProviderStatus, lane: LaneStatus): Record<string, number> {
  const footprint = deployments.find(({ model }) => model === lane.model)?.footprint;
  if (!footprint || lane.state === "failed") return {};
  const heldMib = lane.state === "asleep" ? footprint.asleep_mib : footprint.awake_mib;
  return Object.fromEntries(lane.devices.map((device) => [device, Math.round(heldMib / lane.devices.length)]));
}

function assignmentsOf({ revision, models, engines }: Intent, care: CareReport | undefined): Assignment[] {
  const outcomes = care?.revision === revision ? care.outcomes : [];
  const assignment = (kind: Assignment["kind"], name: string): Assignment => {
    const outcome = outcomes.find((each) => each.kind === kind && each.name === name);
    if (outcome) return outcome;
    if (!care || care.allows[`${kind}s`]) return { kind, name, state: "waiting", detail: null };
    const detail = `This host does not let admins manage its ${kind}s. Its owner can opt in, in the host's config.`;
    return { kind, name, state: "refused", detail };
  };
  return [
    ...models.map(({ name }) => assignment("model", name)),
    ...Object.keys(engines).map((name) => assignment("engine", name)),
  ];
}

export function cloudItemOf(cloud: StoredCloud, reported: CloudStatus | null): CloudItem {
  const { id, name, kind, createdAt, settings, sources } = cloud;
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

export function eventItemOf({ id, at, providerId, ...rest }: typeof events.$inferSelect): EventItem {
  return { id: String(id), at: isoTime(at), provider_id: providerId, ...rest };
}

function timeAhead(ms: number | null | undefined): string | null {
  return ms && ms > Date.now() ? isoTime(ms) : null;
}

function isoTime(ms: number): string {
  return new Date(ms).toISOString();
}
