import { index, integer, primaryKey, sqliteTable, text, uniqueIndex } from "drizzle-orm/sqlite-core";
import type { AuditItem, InvitationKind, OidcSettings, Role, RouteKind } from "../access.ts";
import type { Privacy } from "../catalogue.ts";
import type { JsonObject } from "../json.ts";
import type { Limits } from "../limits.ts";
import type { Priority } from "../names.ts";

export const apiKeys = sqliteTable(
  "api_keys",
  {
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
    teamId: text("team_id").notNull().default("team_default"),
    userId: text("user_id"),
    /** Null allows every kind but `metrics`. */
    routes: text("routes", { mode: "json" }).$type<RouteKind[]>(),
    limits: text("limits", { mode: "json" }).$type<Limits>(),
    managed: integer("managed", { mode: "boolean" }).notNull().default(true),
    expiresAt: integer("expires_at"),
    /** The secret from before the last rotation, which works until `overlapUntil`. */
    previousHash: text("previous_hash"),
    overlapUntil: integer("overlap_until"),
    /** Counts its changes. */
    revision: integer("revision").notNull().default(0),
  },
  (table) => [
    index("api_keys_by_previous_hash").on(table.previousHash),
    index("api_keys_by_user").on(table.userId, table.id),
    index("api_keys_by_team").on(table.teamId, table.id),
  ],
);

export const teams = sqliteTable("teams", {
  id: text("id").primaryKey(),
  name: text("name").notNull().unique(),
  limits: text("limits", { mode: "json" }).$type<Limits>(),
  keepContent: integer("keep_content", { mode: "boolean" }).notNull().default(false),
  createdAt: integer("created_at").notNull(),
});

export const users = sqliteTable(
  "users",
  {
    id: text("id").primaryKey(),
    name: text("name").notNull(),
    email: text("email").notNull().unique(),
    role: text("role").$type<Role>().notNull(),
    disabled: integer("disabled", { mode: "boolean" }).notNull().default(false),
    passwordHash: text("password_hash"),
    oidcIssuer: text("oidc_issuer"),
    oidcSubject: text("oidc_subject"),
    createdAt: integer("created_at").notNull(),
    signedInAt: integer("signed_in_at"),
  },
  (table) => [uniqueIndex("users_by_identity").on(table.oidcIssuer, table.oidcSubject)],
);

export const memberships = sqliteTable(
  "memberships",
  { userId: text("user_id").notNull(), teamId: text("team_id").notNull() },
  (table) => [primaryKey({ columns: [table.userId, table.teamId] }), index("memberships_by_team").on(table.teamId)],
);

export const sessions = sqliteTable(
  "sessions",
  {
    hash: text("hash").primaryKey(),
    /** Null for one that the admin key opened. */
    userId: text("user_id"),
    /** Of the page that signed in. No other page can change anything with it. */
    origin: text("origin").notNull(),
    expiresAt: integer("expires_at").notNull(),
  },
  (table) => [index("sessions_by_user").on(table.userId, table.expiresAt)],
);

export const invitations = sqliteTable("invitations", {
  id: text("id").primaryKey(),
  hash: text("hash").notNull().unique(),
  kind: text("kind").$type<InvitationKind>().notNull(),
  email: text("email"),
  role: text("role").$type<Role>().notNull(),
  teamIds: text("team_ids", { mode: "json" }).$type<string[]>().notNull(),
  /** Null for the admin key. */
  createdBy: text("created_by"),
  createdAt: integer("created_at").notNull(),
  expiresAt: integer("expires_at").notNull(),
});

/** Recent wrong passwords, by a hash of the email address or the client's address. */
export const guesses = sqliteTable(
  "guesses",
  { subject: text("subject").primaryKey(), count: integer("count").notNull(), nextAt: integer("next_at").notNull() },
  (table) => [index("guesses_by_time").on(table.nextAt)],
);

/** One row at most. */
export const oidcProviders = sqliteTable("oidc_providers", {
  id: text("id").primaryKey(),
  settings: text("settings", { mode: "json" }).$type<OidcSettings>().notNull(),
  /** The client secret, sealed. */
  secrets: text("secrets").notNull(),
});

export const auditEntries = sqliteTable(
  "audit_entries",
  {
    id: text("id").primaryKey(),
    at: integer("at").notNull(),
    actorId: text("actor_id").notNull(),
    actor: text("actor").notNull(),
    action: text("action").notNull(),
    summary: text("summary").notNull(),
    target: text("target"),
    details: text("details", { mode: "json" }).$type<JsonObject>().notNull(),
    outcome: text("outcome").$type<AuditItem["outcome"]>().notNull(),
    requestId: text("request_id").notNull(),
  },
  (table) => [
    index("audit_by_actor").on(table.actorId, table.id),
    index("audit_by_action").on(table.action, table.id),
    index("audit_by_target").on(table.target, table.id),
  ],
);
