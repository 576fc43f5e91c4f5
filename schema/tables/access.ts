import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { Privacy } from "../catalogue.ts";
import type { Priority } from "../names.ts";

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
