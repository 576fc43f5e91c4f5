import { z } from "zod";
import { careReport } from "./host-care.ts";
import { displayName, engineName, labels, modelType } from "./names.ts";

// What a host says about itself. The edge does not trust hosts, so every size is bounded. Null means unknown.

export const MAX_MODELS_PER_HOST = 256;
export const MAX_DEVICES_PER_HOST = 64;
export const MAX_PARALLEL = 4096;
/** Senders cut longer texts to this length. */
export const MAX_DETAIL_CHARS = 1000;

const amount = z.number().min(0).max(1e12);
const known = amount.nullable();
const detail = z.string().max(MAX_DETAIL_CHARS);
export const deviceIds = z.array(displayName).max(MAX_DEVICES_PER_HOST);

/** Memory that lanes are placed on: a GPU, or system memory on a host without one. */
export const deviceReport = z.object({
  id: displayName,
  name: displayName,
  kind: z.enum(["gpu", "cpu"]),
  memory_total_mib: amount,
  memory_free_mib: known,
  /** Held by programs other than this agent's lanes. */
  memory_other_mib: amount,
  utilization_percent: known,
  temperature_c: known,
  power_w: known,
});
export type DeviceReport = z.infer<typeof deviceReport>;

export const memoryReport = z.object({
  devices: z.array(deviceReport).max(MAX_DEVICES_PER_HOST),
  /** Host RAM, where sleeping lanes keep their weights. Null when it is the same pool as the devices. */
  ram: z.object({ total_mib: amount, other_mib: amount }).nullable(),
  /** The owner's `memory_limit`, over all devices together. */
  limit_mib: known,
});
export type MemoryReport = z.infer<typeof memoryReport>;

export const footprint = z.object({
  /** Device memory, summed over the lane's devices and split evenly among them. */
  awake_mib: amount,
  asleep_mib: amount,
  /** Host RAM held once the lane has slept. */
  asleep_ram_mib: amount,
  source: z.enum(["configured", "estimated", "measured"]),
});
export type Footprint = z.infer<typeof footprint>;

/** Measured on this host; null until then. */
export const costs = z.object({
  load_ms: known,
  wake_ms: known,
  sleep_ms: known,
  stop_ms: known,
  /** A typical request, from admission to its last token. */
  service_ms: known,
});
export type Costs = z.infer<typeof costs>;

export const MAX_FAILURE_LINES = 8;
export const MAX_FAILURE_LINE_CHARS = 300;

export const failureKind = z.enum([
  "out_of_memory",
  "context_too_long",
  "corrupt_file",
  "missing_file",
  "unsupported_architecture",
  "gated_repo",
  "bad_flag",
  "host_setup",
  "start_timeout",
  "stalled",
  "crashed",
]);
export type FailureKind = z.infer<typeof failureKind>;

export const laneFailure = z.object({
  /** A kind that only a newer agent knows reads as the most general one. */
  kind: failureKind.catch("crashed"),
  /** What to do about it. */
  advice: detail,
  /** The engine's own words, without secrets or the host's paths. */
  lines: z.array(z.string().max(MAX_FAILURE_LINE_CHARS)).max(MAX_FAILURE_LINES),
});
export type LaneFailure = z.infer<typeof laneFailure>;

export const deploymentReport = z.object({
  model: displayName,
  type: modelType,
  /** Null until the model's files show which engine they need. An `external` lane is never planned or commanded. */
  engine: engineName.nullable(),
  /** `preparing` while files or the engine are fetched; `failed` when that did not work. `detail` says more. */
  status: z.enum(["preparing", "available", "failed"]),
  detail: detail.nullable(),
  /** How many devices a lane spans. */
  gpus: z.int().min(1).max(MAX_DEVICES_PER_HOST),
  parallel: z.int().min(1).max(MAX_PARALLEL),
  context_length: known,
  can_sleep: z.boolean(),
  pinned: z.boolean(),
  /** Idle time before the lane sleeps, and before it stops. Null means never. */
  sleep_after_ms: known,
  stop_after_ms: known,
  footprint,
  costs,
  /** Who wants it here. Absent means the owner's config. */
  origin: z.enum(["config", "found", "assigned"]).optional(),
  /** Its lane must drain and stop. Queued requests then wait for its replacement, or go elsewhere if it is removed. */
  retiring: z.enum(["replaced", "removed"]).optional(),
  /** Why the status is `failed`, where the cause is of a known kind. */
  failure: laneFailure.optional(),
});
export type DeploymentReport = z.infer<typeof deploymentReport>;

export const laneState = z.enum([
  "starting",
  "ready",
  "draining",
  "falling_asleep",
  "asleep",
  "waking",
  "stopping",
  "failed",
]);
export type LaneState = z.infer<typeof laneState>;

const percentiles = z.object({ p50: amount, p95: amount }).nullable();

export const laneSignals = z.object({
  running: amount,
  /** Queued inside the engine. */
  waiting: known,
  /** From 0 to 1. */
  kv_cache_usage: z.number().min(0).max(1).nullable(),
  ttft_ms: percentiles,
  service_ms: percentiles,
});
export type LaneSignals = z.infer<typeof laneSignals>;

export const laneReport = z.object({
  model: displayName,
  /** `stopped` and `failed` lanes have no process and hold no memory. Only a coordinator knows of `draining`. */
  state: z.enum([...laneState.exclude(["draining"]).options, "stopped"]),
  devices: deviceIds,
  /** The last command that the agent took for this model, or 0. A report from before a later command is stale. */
  command_id: z.int().min(0),
  /** Time in this state, and since the last request ended, so that a rebuilt coordinator keeps its clocks. */
  state_ms: amount,
  idle_ms: amount,
  /** Failures in a row, and the cause of the last. */
  failures: z.int().min(0),
  error: detail.nullable(),
  failure: laneFailure.optional(),
  signals: laneSignals,
});
export type LaneReport = z.infer<typeof laneReport>;

/** A whole inventory, or the parts of one that changed. */
export const hostReport = z.object({
  memory: memoryReport.optional(),
  deployments: z.array(deploymentReport).max(MAX_MODELS_PER_HOST),
  lanes: z.array(laneReport).max(MAX_MODELS_PER_HOST),
  /** Models that are gone, with their lanes. Take these first: the same report may announce others in their place. */
  removed: z.array(displayName).max(MAX_MODELS_PER_HOST).optional(),
  /** All of them, after a reload changed any. */
  labels: labels.optional(),
  /** The agent is about to stop. It finishes the running requests and takes no others. */
  draining: z.boolean().optional(),
  care: careReport.optional(),
});
export type HostReport = z.infer<typeof hostReport>;

export const inventory = hostReport.omit({ removed: true, labels: true }).required({ memory: true });
export type Inventory = z.infer<typeof inventory>;

export const laneAction = z.enum(["load", "wake", "sleep", "stop"]);
export type LaneAction = z.infer<typeof laneAction>;

/**
 * All that an edge can ask of a lane. The agent answers each command with reports that carry its id, the first at once
 * and the last in a settled state. A sleep may settle as `stopped`, and a load or wake as `failed`.
 */
export const laneCommand = z.object({
  id: z.int().min(1),
  model: displayName,
  action: laneAction,
  /** Where to load; empty for the other actions. */
  devices: deviceIds,
});
export type LaneCommand = z.infer<typeof laneCommand>;
