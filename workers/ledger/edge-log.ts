import { type Bindings, batchesOf, callTeam, charsOf, type Entry, RecordStore } from "../../coordinator/index.ts";
import { messageOf } from "../../schema/failure.ts";
import { log } from "../../schema/log.ts";
import type { EdgeContext } from "../env.ts";

const GATHER_MS = 250;
/** With this much gathered, the request that adds more sends it all at once. */
const MAX_GATHERED_CHARS = 1_000_000;
/** Longer than a team waits for D1 before it spools. */
const TEAM_LIMIT_MS = 15_000;

// A timer belongs to one request, so the first of a batch waits and sends for the rest.
let gathered = new Map<string, Entry[]>();
let gatheredChars = 0;
let overdueAt = 0;

/** The edge has no storage to spool to, so what it logs goes by way of the team's object, behind the request. */
export function logAtEdge(c: EdgeContext, teamId: string, entry: Entry): void {
  const entries = gathered.get(teamId) ?? [];
  gathered.set(teamId, entries);
  entries.push(entry);
  gatheredChars += charsOf(entry);
  if (gatheredChars >= MAX_GATHERED_CHARS) {
    c.executionCtx.waitUntil(sendAll(c.env));
  } else if (Date.now() >= overdueAt) {
    overdueAt = Date.now() + 2 * GATHER_MS;
    c.executionCtx.waitUntil(scheduler.wait(GATHER_MS).then(() => sendAll(c.env)));
  }
}

async function sendAll(bindings: Bindings): Promise<void> {
  const byTeam = [...gathered];
  gathered = new Map();
  gatheredChars = 0;
  overdueAt = 0;
  await Promise.all(byTeam.map(([teamId, entries]) => send(bindings, teamId, entries)));
}

async function send(bindings: Bindings, teamId: string, entries: Entry[]): Promise<void> {
  try {
    await callTeam(bindings, teamId, (team) => team.record(entries), TEAM_LIMIT_MS).catch(async () => {
      const store = new RecordStore(bindings.DB);
      for (const batch of batchesOf(entries)) await store.write(batch);
    });
  } catch (error) {
    const fields = { team_id: teamId, count: entries.length, error: messageOf(error) };
    log("error", "request records were lost, since neither their team nor D1 answered", fields);
  }
}
