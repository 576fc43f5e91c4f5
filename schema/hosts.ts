import { z } from "zod";
import { hostSettings } from "./catalogue.ts";
import { assignedModel, engineVersion, installableEngine, intentOutcome } from "./host-care.ts";
import { laneState, MAX_MODELS_PER_HOST } from "./host-report.ts";
import { displayName, labels } from "./names.ts";

// The admin API's shapes for letting hosts in and looking after them.

const DAY_S = 86_400;
const MAX_HOSTS_PER_CHANGE = 100;

/** The upper bounds of the histogram of switches' gaps. Stored totals go by index, so only add to the end. */
export const SWITCH_GAP_BOUNDS_MS = [250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 180_000, 600_000] as const;

const modelNames = z.array(displayName).max(MAX_MODELS_PER_HOST);
const userId = z.string().min(1).max(100);

/** What a host is trusted with. It is no part of a config file, so applying one can never widen it. */
export interface Admission {
  approved: boolean;
  /** Null allows whatever the host offers. */
  allowed_models: string[] | null;
  owner_id: string | null;
}

export const createJoinToken = z.strictObject({
  uses: z.int().min(1).max(10_000).default(1),
  expires_in_s: z
    .int()
    .min(1)
    .max(365 * DAY_S)
    .default(7 * DAY_S),
  /** They become the hosts' `admin_labels`. Admins only. */
  labels: labels.optional(),
  /** Left out, any. In a host owner's token, it is a proposal to the admin who approves. */
  allowed_models: modelNames.optional(),
  /** Always true in a host owner's token. Otherwise true by default only with an owner and no `allowed_models`. */
  requires_approval: z.boolean().optional(),
  /** Whose hosts they are. A host owner's are their own. */
  owner_id: userId.optional(),
});
export type CreateJoinToken = z.infer<typeof createJoinToken>;

export const joinTokenItem = z.object({
  id: z.string(),
  uses_left: z.number(),
  created_at: z.iso.datetime(),
  expires_at: z.iso.datetime(),
  labels: z.record(z.string(), z.string()),
  allowed_models: z.array(z.string()).nullable(),
  requires_approval: z.boolean(),
  owner_id: z.string().nullable(),
  /** Those that joined with it, and have not been removed. */
  hosts: z.array(z.object({ id: z.string(), name: z.string() })),
});
export type JoinTokenItem = z.infer<typeof joinTokenItem>;

/** `command` is the one line to paste on the host. */
export const newJoinToken = joinTokenItem.extend({ token: z.string(), command: z.string() });
export type NewJoinToken = z.infer<typeof newJoinToken>;

/** Each field replaces that field whole, and null brings back its default. */
export const patchHost = z
  .strictObject({
    labels: labels.nullable(),
    privacy: hostSettings.shape.privacy.unwrap().nullable(),
    draining: z.boolean().nullable(),
    allowed_models: modelNames.nullable(),
    owner_id: userId.nullable(),
  })
  .partial();
export type PatchHost = z.infer<typeof patchHost>;

/** `allowed_models` is required for a host that has an owner and no list yet. Null allows any. */
export const approveHost = patchHost.pick({ allowed_models: true, labels: true, privacy: true });

/** By id or name. */
const hosts = z.array(displayName).min(1).max(MAX_HOSTS_PER_CHANGE);

export const assignModel = z.strictObject({ hosts, model: assignedModel });
export const unassignModel = z.strictObject({ hosts, model: displayName });
/** A null version goes back to the host's own. */
export const setEngine = z.strictObject({ hosts, engine: installableEngine, version: engineVersion.nullable() });

/** `waiting` until the host has heard of it. */
export const assignment = intentOutcome.extend({ state: z.enum(["waiting", ...intentOutcome.shape.state.options]) });
export type Assignment = z.infer<typeof assignment>;

export const careChanged = z.object({
  data: z.array(z.object({ provider_id: z.string(), provider: z.string(), assignments: z.array(assignment) })),
});
export type CareChanged = z.infer<typeof careChanged>;

export const logQuery = z.object({
  model: displayName,
  /** The `cursor` of the last page. Left out, the last lines. */
  after: z.coerce.number("must be the cursor of an earlier page").int().min(0).optional(),
});

/** By device id. */
export const memoryByDevice = z.record(z.string(), z.number());

/** How a host stood from `at` until the next sample. */
export const historySample = z.object({
  at: z.iso.datetime(),
  online: z.boolean(),
  queued: z.number(),
  /** The most that were queued before the next sample. */
  queued_peak: z.number(),
  /** Held by programs other than lanes. */
  other_mib: memoryByDevice,
  /** A model that is left out was stopped. */
  lanes: z.array(z.object({ model: z.string(), state: laneState, memory_mib: memoryByDevice })),
});
export type HistorySample = z.infer<typeof historySample>;

export const historyQuery = z.object({
  /** Left out, an hour before `to`. */
  from: z.iso.datetime({ offset: true }).optional(),
  /** Left out, now. */
  to: z.iso.datetime({ offset: true }).optional(),
});
