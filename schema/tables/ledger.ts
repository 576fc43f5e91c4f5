import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { Decision, FailedAttempt } from "../decision.ts";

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
