import { eq, inArray, sql } from "drizzle-orm";
import type { DrizzleD1Database } from "drizzle-orm/d1";
import { hostEvent } from "../../../coordinator/index.ts";
import type { Section } from "../../../schema/config.ts";
import { listed } from "../../../schema/read-sessions.ts";
import type { HostAction } from "../../../schema/reasons.ts";
import { events, eventTotals, models, policies, providers, settings, switchTotals } from "../../../schema/tables.ts";
import type { Write } from "../../storage/commit.ts";
import type { Difference } from "./difference.ts";
import { ROUTING_ROW, type StoredCatalogue, type StoredHost, type StoredProvider } from "./snapshot.ts";

/** D1 binds at most 100 values to a statement, so many rows travel as one JSON value. */
export function writesOf(
  db: DrizzleD1Database,
  before: StoredCatalogue,
  after: StoredCatalogue,
  differences: Difference[],
): Write[] {
  const keys = (section: Section, ...actions: Difference["action"][]) =>
    differences.filter((each) => each.section === section && actions.includes(each.action)).map(({ key }) => key);
  const writes: Write[] = [];

  for (const [section, table] of [["models", models] as const, ["policies", policies] as const]) {
    const removed = keys(section, "remove");
    if (removed.length > 0) writes.push(db.delete(table).where(inArray(table.name, listed(removed))));
    const rows = keys(section, "add", "change").map((name) => [name, JSON.stringify(after[section].get(name))]);
    if (rows.length === 0) continue;
    // Without a WHERE, SQLite would read ON CONFLICT as part of a join.
    const values = sql`select value ->> 0, value ->> 1 from json_each(${JSON.stringify(rows)}) where true`;
    const replace = { target: table.name, set: { settings: sql`excluded.settings` } };
    writes.push(db.insert(table).select(values).onConflictDoUpdate(replace));
  }

  const removed = keys("providers", "remove");
  if (removed.length > 0) {
    writes.push(db.delete(providers).where(inArray(providers.id, listed(removed))));
    for (const table of [eventTotals, switchTotals])
      writes.push(db.delete(table).where(inArray(table.providerId, listed(removed))));
  }
  for (const id of keys("providers", "add", "change")) {
    const provider = after.providers.get(id);
    if (provider) writes.push(providerWrite(db, provider));
  }
  for (const id of keys("providers", "change", "remove")) {
    const was = before.providers.get(id);
    if (was?.kind !== "host") continue;
    const actions = hostActions(was, after.providers.get(id));
    for (const action of actions) writes.push(db.insert(events).values(hostEvent(was, action)));
  }

  if (keys("settings", "change").length > 0) {
    const row = { name: ROUTING_ROW, value: after.settings };
    writes.push(db.insert(settings).values(row).onConflictDoUpdate({ target: settings.name, set: row }));
  }
  return writes;
}

function hostActions(was: StoredHost, is: StoredProvider | undefined): HostAction[] {
  if (is?.kind !== "host") return [was.admission.approved ? "remove" : "reject"];
  const actions: HostAction[] = is.admission.approved && !was.admission.approved ? ["approve"] : [];
  if (is.settings.draining !== was.settings.draining) actions.push(is.settings.draining ? "drain_host" : "resume_host");
  return actions;
}

function providerWrite(db: DrizzleD1Database, provider: StoredProvider): Write {
  const { id, name, kind, createdAt, settings } = provider;
  if (kind === "host") {
    const { approved, allowed_models: allowedModels, owner_id: ownerId } = provider.admission;
    // The rest of a host's row is the host's own.
    const set = { settings, approved, allowedModels, ownerId, intent: provider.intent };
    return db.update(providers).set(set).where(eq(providers.id, id));
  }
  const set = { name, settings, secrets: provider.sealed, secretSources: provider.sources };
  return db
    .insert(providers)
    .values({ id, kind, createdAt, ...set })
    .onConflictDoUpdate({ target: providers.id, set });
}
