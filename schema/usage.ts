import { z } from "zod";
import { pageQuery } from "./admin.ts";
import { limitName } from "./limits.ts";
import { displayName } from "./names.ts";
import { outcomeName } from "./request-record.ts";

// The admin API's contracts for the request log, usage, budgets and retention.

const NOT_A_CURSOR = "must be a next_cursor from an earlier page";
const TIME = "must be a date or a time, such as 2026-12-01 or 2026-12-01T09:30:00Z";
const time = z.union([z.iso.date(), z.iso.datetime({ offset: true })], TIME);

/** `key`, `team` and `user` are ids. `from` is included and `to` is not. */
export const recordFilter = z
  .strictObject({
    key: displayName,
    team: displayName,
    user: displayName,
    model: displayName,
    provider: displayName,
    outcome: outcomeName,
    status: z.coerce.number("must be an HTTP status, from 100 to 599").int().min(100).max(599),
    from: time,
    to: time,
  })
  .partial();
export type RecordFilter = z.infer<typeof recordFilter>;

export const requestQuery = recordFilter.extend({
  limit: pageQuery.shape.limit,
  cursor: z
    .string()
    .regex(/^req_[0-9a-f]{28}$/, NOT_A_CURSOR)
    .optional(),
});

export const exportQuery = recordFilter.extend({
  /** `trace` is what `laneway simulate --trace` reads. */
  format: z.enum(["csv", "trace"]).default("csv"),
});

export const dimension = z.enum(["model", "provider", "team", "key", "user", "outcome"]);
export type Dimension = z.infer<typeof dimension>;

const DIMENSIONS = `(${dimension.options.join("|")})`;

export const usageQuery = recordFilter.extend({
  /** Left out, the whole range is one bucket. */
  interval: z.enum(["minute", "hour", "day"]).optional(),
  group_by: z
    .string()
    .regex(
      new RegExp(`^${DIMENSIONS}(,${DIMENSIONS}){0,5}$`),
      `must be some of ${dimension.options.join(", ")}, with commas between`,
    )
    .optional(),
  /** For those who are not admins: their own use, or that of their whole teams. */
  scope: z.enum(["own", "team"]).default("own"),
  format: z.enum(["json", "csv"]).default("json"),
});
export type UsageQuery = z.infer<typeof usageQuery>;

export const usageSums = z.object({
  requests: z.int(),
  /** Those whose outcome is neither `ok` nor `cancelled`. */
  errors: z.int(),
  prompt_tokens: z.int(),
  cached_tokens: z.int(),
  completion_tokens: z.int(),
  images: z.int(),
  audio_ms: z.int(),
  /** In millionths. */
  cost: z.int(),
  /** Null where no request had one. Percentiles are read off a histogram. */
  queue_mean_ms: z.number().nullable(),
  ttft_mean_ms: z.number().nullable(),
  ttft_p50_ms: z.number().nullable(),
  ttft_p95_ms: z.number().nullable(),
});
export type UsageSums = z.infer<typeof usageSums>;

const group = z.string().nullable().optional();

/** It has the dimensions that were asked for. Null is no model, provider or user. */
export const usageItem = usageSums.extend({
  /** The bucket's start. */
  at: z.iso.datetime(),
  model: group,
  provider: group,
  team: group,
  key: group,
  user: group,
  outcome: outcomeName.optional(),
});
export type UsageItem = z.infer<typeof usageItem>;

export const usageReply = z.object({
  /** The range, widened to whole buckets. */
  from: z.iso.datetime(),
  to: z.iso.datetime(),
  total: usageSums,
  /** Oldest first, and then the dearest and busiest first. Empty buckets are left out. */
  data: z.array(usageItem),
  next_cursor: z.null(),
});
export type UsageReply = z.infer<typeof usageReply>;

/** The present use of one limit. */
export const limitUse = z.object({
  name: limitName,
  limit: z.int(),
  used: z.int(),
  /** Set aside for requests that are running. */
  reserved: z.int(),
  /** When all of `used` will have been forgotten. Null for `concurrent`. */
  resets_at: z.iso.datetime().nullable(),
});
export type LimitUse = z.infer<typeof limitUse>;

export const budgetQuery = z.strictObject({
  team: displayName.optional(),
  limit: pageQuery.shape.limit,
  cursor: z
    .string()
    .regex(/^(key|team)_\w{1,40}$/, NOT_A_CURSOR)
    .optional(),
});

/** A team or key that has limits. */
export const budgetItem = z.object({
  kind: z.enum(["team", "key"]),
  id: z.string(),
  name: z.string(),
  team_id: z.string(),
  limits: z.array(limitUse),
});
export type BudgetItem = z.infer<typeof budgetItem>;

const days = z.int("must be a whole number of days, from 1 to 3660").min(1).max(3660);
const rowCount = z.int("must be a whole number from 1 to 100000000").min(1).max(1e8);

export const retention = z.strictObject({
  /** Null sets no age. */
  record_days: days.nullable(),
  max_records: rowCount,
  /** For prompts and replies. */
  content_days: days,
  max_contents: rowCount,
});
export type Retention = z.infer<typeof retention>;

export const DEFAULT_RETENTION: Retention = {
  record_days: null,
  max_records: 2_000_000,
  content_days: 30,
  max_contents: 50_000,
};

/** The upper bounds of the histograms of waits and first tokens. One more bucket holds the rest. */
export const LATENCY_BOUNDS_MS = [25, 50, 100, 250, 500, 1000, 2500, 5000, 15_000, 60_000] as const;

export interface Histogram {
  /** One for each bound and one for the rest. They are not cumulative. */
  counts: number[];
  sumMs: number;
}

/** Everything since the first record. Retention never lowers these. */
export interface Totals {
  model: string | null;
  provider: string | null;
  outcome: z.infer<typeof outcomeName>;
  requests: number;
  promptTokens: number;
  cachedTokens: number;
  completionTokens: number;
  /** In millionths. */
  cost: number;
  wait: Histogram;
  ttft: Histogram;
}
