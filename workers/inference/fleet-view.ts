import { fleetOf, Router, unpackCatalogue } from "../../coordinator/index.ts";
import type { Catalogue } from "../../schema/catalogue.ts";
import type { FleetView } from "../../schema/fleet-view.ts";
import type { EdgeBindings, EdgeContext } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import { within } from "./within.ts";

/** The view is read again behind a request after the first time, and before one after the second. */
const REFRESH_MS = 1000;
const TRUST_MS = 5000;
/** However many requests want a fresh view, an isolate starts no more than one read in this time. */
const MIN_READ_GAP_MS = 100;
const POLL_MS = 10;
/** How long a request waits for a read when there is an older view to go by. */
const PATIENCE_MS = 2000;

/** What this isolate knows of the fleet. It is only a hint: a coordinator decides from fresh state. */
export interface Routing {
  router: Router;
  catalogue: Catalogue;
  view: FleetView;
}

// Plain values only: a promise made for one request may never settle for another.
const router = new Router();
let known: (Routing & { version: string }) | null = null;
let knownAsOf = 0;
let readStartedAt = 0;
/** The last read failed or hung. Until one succeeds, no request waits for another. */
let ailing = false;

export function cachedRouting(c: EdgeContext): Routing | Promise<Routing> {
  const now = Date.now();
  if (!known || (now - knownAsOf >= TRUST_MS && !ailing)) return freshRouting(c.env);
  if (now - readStartedAt >= REFRESH_MS) c.executionCtx.waitUntil(read(c.env));
  return known;
}

/** No older than this call, unless the fleet view is down or hung. */
export async function freshRouting(bindings: EdgeBindings): Promise<Routing> {
  const before = known;
  if (!before) return readAfresh(bindings);
  const fresh = ailing ? before : await within(readAfresh(bindings), PATIENCE_MS);
  if (!fresh) ailing = true;
  return fresh ?? known ?? before;
}

async function readAfresh(bindings: EdgeBindings): Promise<Routing> {
  const askedAt = Date.now();
  for (;;) {
    if (known && (knownAsOf >= askedAt || ailing)) return known;
    if (Date.now() - readStartedAt >= MIN_READ_GAP_MS) return read(bindings);
    await scheduler.wait(POLL_MS);
  }
}

/** Call after every change to the catalogue's tables, before answering. Other isolates follow within `TRUST_MS`. */
export async function catalogueChanged(bindings: EdgeBindings): Promise<void> {
  await fleetOf(bindings).reload();
  await read(bindings);
}

async function read(bindings: EdgeBindings): Promise<Routing> {
  const startedAt = Date.now();
  readStartedAt = startedAt;
  const before = known;
  try {
    // The fleet view reads the catalogue, whose tables must be up to date.
    if (!before) await openDatabase(bindings);
    const snapshot = await fleetOf(bindings).snapshot(before?.version ?? null);
    ailing = false;
    if (known && startedAt < knownAsOf) return known;
    const catalogue =
      before && snapshot.catalogue === null ? before.catalogue : unpackCatalogue(snapshot.catalogue ?? "");
    const view: FleetView = JSON.parse(snapshot.view);
    router.update(catalogue, view, startedAt);
    known = { router, catalogue, view, version: snapshot.version };
  } catch (error) {
    // An old hint is better than none.
    if (!known) throw error;
    ailing = true;
  }
  knownAsOf = Math.max(knownAsOf, startedAt);
  return known;
}
