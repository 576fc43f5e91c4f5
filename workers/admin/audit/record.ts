import { and, eq, gte, inArray, lt, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { routePath } from "hono/route";
import type { Actor } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { isObject, type JsonObject } from "../../../schema/json.ts";
import { auditEntries } from "../../../schema/tables.ts";
import type { EdgeContext } from "../../env.ts";
import { logFailure } from "../../http/errors.ts";
import { templateOf } from "../../http/path-template.ts";
import { type Condition, commit, type Step } from "../../storage/commit.ts";
import { openDatabase } from "../../storage/database.ts";
import { idAt, newId } from "../../storage/ids.ts";

const DAY_MS = 86_400_000;
const RETENTION_MS = 400 * DAY_MS;
const PRUNED_AT_ONCE = 100;
const MAX_DAILY_CHANGES = 1000;
const MAX_FIELDS = 32;
const MAX_VALUE_CHARS = 500;
const MAX_TARGET_CHARS = 200;

/** Only these fields' values are kept, so that a new field which holds a secret is safe from the start. */
const SHOWN = new Set(
  `action aliases allowed_domains allowed_models client_id default_role default_team_ids disabled draining email engine
  expires_at expires_in_s fallbacks hosts issuer keep_content kind labels limits max_priority max_replicas member_ids
  min_replicas name overlap_s owner_id policy prices privacy requires_approval role routes team_id team_ids user_id uses
  version`.split(/\s+/),
);
/** Of these only the names are kept, since a model's source may be a signed URL. */
const NAMED = new Set(["model", "models"]);
const NOT_KEPT = "(not kept)";

export interface Change {
  actor: Pick<Actor, "id" | "name">;
  summary: string;
  target: string | null;
  fields?: unknown;
}

type Entry = typeof auditEntries.$inferInsert;

/**
 * Makes a change with its entry. Some changes are made in Durable Objects, where no transaction reaches, so the entry
 * is written first: if it cannot be, the change is not made. It is taken back only when the change is refused.
 */
export async function audited<Reply>(
  c: EdgeContext,
  change: Change & { actor: Actor },
  make: () => Promise<Reply>,
): Promise<Reply> {
  const db = await openDatabase(c.env);
  const entry = entryOf(c, change, "unknown");
  await commit(db, [...withinDailyBound(change.actor), db.insert(auditEntries).values(entry), prune(db)]);
  // Written anew and not updated, so that the newest id changes after the change, which the live view watches for.
  const settle = (...ended: Entry[]): Promise<void> =>
    commit(db, [
      ...ended.map((each) => db.insert(auditEntries).values({ ...each, id: newId("audit") })),
      db.delete(auditEntries).where(eq(auditEntries.id, entry.id)),
    ]).catch(logFailure);
  try {
    const reply = await make();
    const made = isObject(reply) && typeof reply.id === "string" ? reply.id : null;
    await settle({ ...entry, target: c.req.param("id") ?? made ?? entry.target, outcome: "done" });
    return reply;
  } catch (error) {
    await (error instanceof ApiError && error.status < 500 ? settle() : settle({ ...entry, outcome: "failed" }));
    throw error;
  }
}

/** For a change that is one commit, and so can hold its own entry. */
export function auditSteps(c: EdgeContext, db: DrizzleD1Database, change: Change): Step[] {
  return [db.insert(auditEntries).values(entryOf(c, change, "done")), prune(db)];
}

function entryOf(c: EdgeContext, change: Change, outcome: Entry["outcome"]): Entry {
  const { actor, summary, target, fields } = change;
  return {
    id: newId("audit"),
    at: Date.now(),
    actorId: actor.id,
    actor: actor.name,
    action: `${c.req.method} ${templateOf(routePath(c))}`,
    summary,
    target: target?.slice(0, MAX_TARGET_CHARS) ?? null,
    details: isObject(fields) ? detailsOf(fields) : {},
    outcome,
    requestId: c.get("requestId"),
  };
}

function detailsOf(fields: JsonObject): JsonObject {
  const kept = (name: string, value: unknown): unknown => {
    const shown = NAMED.has(name) ? namesIn(value) : SHOWN.has(name) ? value : NOT_KEPT;
    return JSON.stringify(shown).length <= MAX_VALUE_CHARS ? shown : NOT_KEPT;
  };
  return Object.fromEntries(
    Object.entries(fields)
      .filter(([, value]) => value !== undefined)
      .slice(0, MAX_FIELDS)
      .map(([name, value]) => [name.slice(0, MAX_TARGET_CHARS), kept(name, value)]),
  );
}

function namesIn(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(namesIn);
  return isObject(value) ? namesIn(value.name ?? null) : value;
}

/** Bounds the log without letting anyone push older entries out of it. */
export function withinDailyBound({ id, role }: Pick<Actor, "id" | "role">): Condition[] {
  if (role === "admin") return [];
  const recent = and(eq(auditEntries.actorId, id), gte(auditEntries.id, idAt("audit", Date.now() - DAY_MS)));
  const message = `You have made ${MAX_DAILY_CHANGES} changes in the last day, which is the most. Wait, or ask an admin.`;
  return [
    {
      holds: sql`(select count(*) from ${auditEntries} where ${recent}) < ${MAX_DAILY_CHANGES}`,
      otherwise: new ApiError(429, "too_many_changes", message, { retryAfterMs: DAY_MS / 24 }),
    },
  ];
}

function prune(db: DrizzleD1Database): Step {
  const old = db
    .select({ id: auditEntries.id })
    .from(auditEntries)
    .where(lt(auditEntries.id, idAt("audit", Date.now() - RETENTION_MS)))
    .limit(PRUNED_AT_ONCE);
  return db.delete(auditEntries).where(inArray(auditEntries.id, old));
}
