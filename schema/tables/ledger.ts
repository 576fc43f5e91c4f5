import { index, integer, primaryKey, sqliteTable, text, uniqueIndex } from "drizzle-orm/sqlite-core";
import type { Tier } from "../admin.ts";
import type { Priority } from "../names.ts";
import type { OutcomeName } from "../request-record.ts";
import { LATENCY_BOUNDS_MS } from "../usage.ts";

const count = (name: string) => integer(name).notNull().default(0);

/** The columns are named as in the API. D1 charges a written row for each index, so one serves every filter. */
export const requests = sqliteTable(
  "requests",
  {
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
    /** Both JSON. */
    decision: text("decision").notNull(),
    attempts: text("attempts").notNull(),
    series: count("series"),
    /** Of two records of one request, the higher stands. */
    rank: count("rank"),
    team_id: text("team_id").notNull().default("team_default"),
    user_id: text("user_id"),
    route: text("route"),
    priority: text("priority").$type<Priority>(),
    lane: text("lane"),
    tier: text("tier").$type<Tier>(),
    /** Null in a record from before there were teams. */
    outcome: text("outcome").$type<OutcomeName>(),
    cached_tokens: count("cached_tokens"),
    images: count("images"),
    audio_ms: count("audio_ms"),
    estimated: count("estimated"),
    cost: count("cost"),
    routed_ms: integer("routed_ms"),
    duration_ms: integer("duration_ms"),
    max_tokens: integer("max_tokens"),
  },
  (table) => [index("requests_by_series").on(table.series, table.id)],
);

/** Each combination that has occurred of what records are filtered and grouped by. The empty text is none. */
export const requestSeries = sqliteTable(
  "request_series",
  {
    id: integer("id").primaryKey(),
    team_id: text("team_id").notNull(),
    key_id: text("key_id").notNull(),
    user_id: text("user_id").notNull(),
    model: text("model").notNull(),
    provider: text("provider").notNull(),
    outcome: text("outcome").$type<OutcomeName>().notNull(),
    status: integer("status").notNull(),
  },
  ({ team_id, key_id, user_id, model, provider, outcome, status }) => [
    uniqueIndex("request_series_by_name").on(team_id, key_id, user_id, model, provider, outcome, status),
  ],
);

/** A sum, and a count for each of the bounds and for the rest. */
function histogram(prefix: string): Record<string, ReturnType<typeof count>> {
  const names = ["ms", ...LATENCY_BOUNDS_MS.keys(), LATENCY_BOUNDS_MS.length].map((suffix) => `${prefix}_${suffix}`);
  return Object.fromEntries(names.map((name) => [name, count(name)]));
}

/** Rollups: the sums of one series over `span` ms from `at`. Its migration makes it WITHOUT ROWID, which drizzle cannot say. */
export const usage = sqliteTable(
  "usage",
  {
    span: integer("span").notNull(),
    at: integer("at").notNull(),
    series: integer("series").notNull(),
    requests: count("requests"),
    prompt_tokens: count("prompt_tokens"),
    cached_tokens: count("cached_tokens"),
    completion_tokens: count("completion_tokens"),
    images: count("images"),
    audio_ms: count("audio_ms"),
    cost: count("cost"),
    ...histogram("ttft"),
    ...histogram("queue"),
  },
  ({ span, at, series }) => [primaryKey({ columns: [span, at, series] })],
);

/** Prompts and replies, of teams that keep them. */
export const requestContents = sqliteTable(
  "request_contents",
  {
    id: text("id").notNull(),
    part: text("part").$type<"prompt" | "reply">().notNull(),
    position: integer("position").notNull(),
    text: text("text").notNull(),
    truncated: integer("truncated").notNull(),
  },
  ({ id, part, position }) => [primaryKey({ columns: [id, part, position] })],
);

/** At most one row, whose JSON holds what differs from the defaults. */
export const retentionSettings = sqliteTable("retention", {
  id: integer("id").primaryKey(),
  settings: text("settings").notNull(),
});
