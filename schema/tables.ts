import { index, integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { Privacy } from "./catalogue.ts";
import type { Decision, FailedAttempt } from "./decision.ts";
import type { Priority } from "./names.ts";
import type { Reason } from "./reasons.ts";

// Ids sort by the time of their making, so lists page by id. Times are milliseconds since 1970. Secrets are SHA-256.

export const apiKeys = sqliteTable("api_keys", {
  id: text("id").primaryKey(),
  name: text("name").notNull(),
  hash: text("hash").notNull().unique(),
  /** The key's last characters, by which a person can tell keys apart. */
  hint: text("hint").notNull(),
  /** Null allows every model. */
  models: text("models", { mode: "json" }).$type<string[]>(),
  maxPriority: text("max_priority").$type<Priority>().notNull(),
  createdAt: integer("created_at").notNull(),
  revokedAt: integer("revoked_at"),
  privacy: text("privacy").$type<Privacy>().notNull().default("any"),
  /** Null lets each request choose. */
  policy: text("policy"),
});

export const joinTokens = sqliteTable("join_tokens", {
  id: text("id").primaryKey(),
  hash: text("hash").notNull().unique(),
  usesLeft: integer("uses_left").notNull(),
  createdAt: integer("created_at").notNull(),
  expiresAt: integer("expires_at").notNull(),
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

/** The columns are named as in the API. */
export const requests = sqliteTable("requests", {
  id: text("id").primaryKey(),
  at: integer("at").notNull(),
  key_id: text("key_id").notNull(),
  requested_model: text("requested_model").notNull(),
  model: text("model"),
  provider: text("provider"),
  status: integer("status").notNull(),
  error: text("error"),
  prompt_tokens: integer("prompt_tokens").notNull(),
  completion_tokens: integer("completion_tokens").notNull(),
  queue_ms: integer("queue_ms"),
  ttft_ms: integer("ttft_ms"),
  decision: text("decision", { mode: "json" }).$type<Decision>().notNull(),
  attempts: text("attempts", { mode: "json" }).$type<FailedAttempt[]>().notNull(),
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
    reason: text("reason", { mode: "json" }).$type<Reason>().notNull(),
    message: text("message").notNull(),
  },
  (table) => [index("events_by_provider").on(table.providerId, table.id)],
);
