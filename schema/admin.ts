import { z } from "zod";
import { cloudSecrets, cloudSettings, hostSettings, modelSettings, policySettings } from "./catalogue.ts";
import { careReport, intent } from "./host-care.ts";
import { costs, deviceReport, footprint, laneAction, laneFailure, laneSignals, laneState } from "./host-report.ts";
import { assignment, historySample, memoryByDevice } from "./hosts.ts";
import { displayName, engineName, modelType } from "./names.ts";

const NOT_A_CURSOR = "must be a next_cursor from an earlier page";

export const pageQuery = z.object({
  limit: z.coerce.number("must be a whole number from 1 to 1000").int().min(1).max(1000).default(100),
  cursor: z
    .string()
    .regex(/^[a-z]+_[0-9a-f]{28}$/, NOT_A_CURSOR)
    .optional(),
});

export const eventQuery = pageQuery.extend({
  cursor: z
    .string()
    .regex(/^\d{1,15}$/, NOT_A_CURSOR)
    .optional(),
  provider: z.string().optional(),
});

export const namePageQuery = pageQuery.extend({ cursor: displayName.optional() });

export interface Page<Item> {
  data: Item[];
  next_cursor: string | null;
}

export const adminAction = z.enum([...laneAction.options, "pin", "unpin"]);
export type AdminAction = z.infer<typeof adminAction>;

export const laneRequest = z.strictObject({ model: displayName, action: adminAction });

export const tier = z.enum(["warm", "sleeping", "sleeping_reclaim", "cold", "cold_reclaim", "unavailable"]);
export type Tier = z.infer<typeof tier>;

export const deploymentStatus = z.object({
  model: z.string(),
  type: modelType,
  engine: engineName.nullable(),
  status: z.enum(["preparing", "available", "failed"]),
  detail: z.string().nullable(),
  failure: laneFailure.optional(),
  /** Who wants it here. Absent means the owner's config. */
  origin: z.enum(["config", "found", "assigned"]).optional(),
  context_length: z.number().nullable(),
  /** How many devices a lane spans. */
  gpus: z.number().optional(),
  parallel: z.number(),
  pinned: z.boolean(),
  footprint,
  costs,
  awake: z.boolean(),
  running: z.number(),
  queued: z.number(),
  service_ms: z.number(),
  tier,
  expected_wait_ms: z.number().nullable(),
});
export type DeploymentStatus = z.infer<typeof deploymentStatus>;

export const laneStatus = laneSignals.extend({
  model: z.string(),
  state: laneState,
  devices: z.array(z.string()),
  error: z.string().nullable(),
  failure: laneFailure.optional(),
});
export type LaneStatus = z.infer<typeof laneStatus>;

/** What a coordinator publishes of its provider. */
export const providerStatus = z.object({
  id: z.string(),
  name: z.string(),
  status: z.enum(["online", "draining", "offline"]),
  labels: z.record(z.string(), z.string()),
  memory_limit_mib: z.number().nullable(),
  devices: z.array(deviceReport),
  deployments: z.array(deploymentStatus),
  lanes: z.array(laneStatus),
  /** Absent until an agent has reported it. */
  care: careReport.optional(),
});
export type ProviderStatus = z.infer<typeof providerStatus>;

export const createCloud = z.strictObject({
  name: displayName,
  kind: z.literal("cloud", 'must be "cloud"; a host joins with a join token'),
  ...cloudSettings.shape,
  ...cloudSecrets.shape,
});

export const hostItem = providerStatus.extend({
  kind: z.literal("host"),
  /** `pending` until it is approved, connected or not. */
  status: z.enum([...providerStatus.shape.status.options, "pending"]),
  lanes: z.array(laneStatus.extend({ memory_mib: memoryByDevice })),
  /** Null while it is not connected. */
  connected_at: z.iso.datetime().nullable(),
  /** Its last heartbeat. Null if it has never connected, and on the live socket until it has been asked. */
  last_heard_at: z.iso.datetime().nullable(),
  /** Null allows whatever it offers. */
  allowed_models: z.array(z.string()).nullable(),
  owner_id: z.string().nullable(),
  join_token_id: z.string().nullable(),
  /** What has been asked of it, and how each part stands. */
  intent,
  assignments: z.array(assignment),
  created_at: z.iso.datetime(),
  ...hostSettings.shape,
  /** What selectors see: the host's own, unless it has an owner, overlaid with `admin_labels`. */
  labels: providerStatus.shape.labels,
  admin_labels: providerStatus.shape.labels,
});
export type HostItem = z.infer<typeof hostItem>;

const cloudItem = providerStatus.extend({
  kind: z.literal("cloud"),
  created_at: z.iso.datetime(),
  ...cloudSettings.shape,
  /** Why it takes no requests, such as `rate_limited`. */
  unavailable_cause: z.string().nullable(),
  unavailable_until: z.iso.datetime().nullable(),
  keys: z.array(z.object({ hint: z.string(), state: z.string(), until: z.iso.datetime().nullable() })),
  /** The values are masked. */
  headers: z.record(z.string(), z.string()),
});
export type CloudItem = z.infer<typeof cloudItem>;

export const providerItem = z.discriminatedUnion("kind", [hostItem, cloudItem]);
export type ProviderItem = HostItem | CloudItem;

export const removedProvider = z.object({ id: z.string(), name: z.string() });

export const cloudTest = z.object({
  ok: z.boolean(),
  keys: z.array(
    z.object({
      hint: z.string(),
      ok: z.boolean(),
      /** The provider's, or null if it gave none. */
      status: z.number().nullable(),
      message: z.string(),
      duration_ms: z.number(),
    }),
  ),
});
export type CloudTest = z.infer<typeof cloudTest>;

export const modelItem = z.object({
  name: z.string(),
  /** Whether an admin has stored settings for it. */
  configured: z.boolean(),
  ...modelSettings.shape,
  deployments: z.array(
    z.object({
      provider: z.string(),
      provider_id: z.string(),
      kind: z.enum(["host", "cloud"]),
      type: modelType,
      /** Null on a cloud. */
      tier: tier.nullable(),
      /** Null on a cloud, and where it is unavailable. */
      expected_wait_ms: z.number().nullable(),
    }),
  ),
  /** Online hosts that do not have it, but whose devices could hold it, judging by its footprint elsewhere. */
  would_fit: z.array(
    z.object({
      provider: z.string(),
      provider_id: z.string(),
      /** Whether it fits beside what is loaded there now. */
      fits_now: z.boolean(),
      /** Its load time elsewhere, once its files are there. Null if that has not been measured. */
      expected_wait_ms: z.number().nullable(),
    }),
  ),
});
export type ModelItem = z.infer<typeof modelItem>;

export const policyItem = z.object({ name: z.string(), ...policySettings.shape });
export type PolicyItem = z.infer<typeof policyItem>;

export const eventItem = z.object({
  id: z.string(),
  at: z.iso.datetime(),
  provider_id: z.string(),
  provider: z.string(),
  /** Empty for an event of the host itself. */
  model: z.string(),
  action: z.string(),
  reason: z.unknown(),
  message: z.string(),
});
export type EventItem = z.infer<typeof eventItem>;

/** Both oldest first. The first sample may be from before the range: it says how things stood as the range began. */
export const hostHistory = z.object({
  from: z.iso.datetime(),
  to: z.iso.datetime(),
  samples: z.array(historySample),
  events: z.array(eventItem),
});
export type HostHistory = z.infer<typeof hostHistory>;
