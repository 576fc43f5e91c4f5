import { index, integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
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
  kind: text("kind").$type<"host">().notNull(),
  credentialHash: text("credential_hash").unique(),
  createdAt: integer("created_at").notNull(),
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
