import { index, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { Intent } from "../host-care.ts";
import type { HostReason, Reason } from "../reasons.ts";

export const joinTokens = sqliteTable("join_tokens", {
  id: text("id").primaryKey(),
  hash: text("hash").notNull().unique(),
  usesLeft: integer("uses_left").notNull(),
  createdAt: integer("created_at").notNull(),
  expiresAt: integer("expires_at").notNull(),
  labels: text("labels", { mode: "json" }).$type<Record<string, string>>().notNull().default({}),
  allowedModels: text("allowed_models", { mode: "json" }).$type<string[]>(),
  requiresApproval: integer("requires_approval", { mode: "boolean" }).notNull().default(false),
  ownerId: text("owner_id"),
  /** The admin who made it. Null for the admin key, and for a host owner's own. */
  createdBy: text("created_by"),
});

export const providers = sqliteTable("providers", {
  id: text("id").primaryKey(),
  name: text("name").notNull().unique(),
  kind: text("kind").$type<"host" | "cloud">().notNull(),
  credentialHash: text("credential_hash").unique(),
  createdAt: integer("created_at").notNull(),
  /** `hostSettings` or `cloudSettings`. */
  settings: text("settings", { mode: "json" }).notNull().default({}),
  /** A cloud's `cloudSecrets`, sealed. */
  secrets: text("secrets"),
  /** The environment variables that a config file took the secrets from. */
  secretSources: text("secret_sources", { mode: "json" }),
  // The rest is a host's.
  approved: integer("approved", { mode: "boolean" }).notNull().default(true),
  allowedModels: text("allowed_models", { mode: "json" }).$type<string[]>(),
  ownerId: text("owner_id"),
  joinTokenId: text("join_token_id"),
  intent: text("intent", { mode: "json" }).$type<Intent>(),
});

// Settings are JSON, parsed by their schema on reading, so that a new one with a default needs no migration.

export const models = sqliteTable("models", {
  name: text("name").primaryKey(),
  settings: text("settings", { mode: "json" }).notNull(),
});

export const policies = sqliteTable("policies", {
  name: text("name").primaryKey(),
  settings: text("settings", { mode: "json" }).notNull(),
});

/** The row `routing` holds `routingSettings`. */
export const settings = sqliteTable("settings", {
  name: text("name").primaryKey(),
  value: text("value", { mode: "json" }).notNull(),
});

export const events = sqliteTable(
  "events",
  {
    id: integer("id").primaryKey({ autoIncrement: true }),
    at: integer("at").notNull(),
    providerId: text("provider_id").notNull(),
    provider: text("provider").notNull(),
    model: text("model").notNull(),
    action: text("action").notNull(),
    reason: text("reason", { mode: "json" }).$type<Reason | HostReason>().notNull(),
    message: text("message").notNull(),
  },
  (table) => [
    index("events_by_provider").on(table.providerId, table.id),
    index("events_by_time").on(table.providerId, table.at),
  ],
);

// Events are pruned, so the counters of /metrics are kept apart. They go only with their host.

export const eventTotals = sqliteTable(
  "event_totals",
  {
    providerId: text("provider_id").notNull(),
    action: text("action").notNull(),
    reason: text("reason").notNull(),
    total: integer("total").notNull(),
  },
  (table) => [primaryKey({ columns: [table.providerId, table.action, table.reason] })],
);

export const switchTotals = sqliteTable(
  "switch_totals",
  {
    providerId: text("provider_id").notNull(),
    /** An index into `SWITCH_GAP_BOUNDS_MS`, or one past its end. */
    bucket: integer("bucket").notNull(),
    total: integer("total").notNull(),
    sumMs: integer("sum_ms").notNull(),
  },
  (table) => [primaryKey({ columns: [table.providerId, table.bucket] })],
);
