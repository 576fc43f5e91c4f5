import { type FleetEntry, fleetOf } from "../../coordinator/index.ts";
import type { EdgeBindings, EdgeContext } from "../env.ts";

/** The view is read again behind a request after the first time, and before one after the second. */
const REFRESH_MS = 1000;
const TRUST_MS = 10_000;
/** However many requests want a fresh view, an isolate starts no more than one read in this time. */
const MIN_READ_GAP_MS = 100;
const POLL_MS = 10;

export interface Candidate {
  provider: Pick<FleetEntry, "id" | "name" | "status">;
  deployment: FleetEntry["deployments"][number];
}

/** Every model's deployments. It is only a hint: a coordinator decides from fresh state. */
export type FleetView = ReadonlyMap<string, readonly Candidate[]>;

// Plain values only: a promise made for one request may never settle for another.
let view: FleetView | null = null;
let viewAsOf = 0;
let readStartedAt = 0;

export function cachedFleetView(c: EdgeContext): FleetView | Promise<FleetView> {
  const now = Date.now();
  if (!view || now - viewAsOf >= TRUST_MS) return freshFleetView(c.env);
  if (now - readStartedAt >= REFRESH_MS) c.executionCtx.waitUntil(read(c.env));
  return view;
}

/** A view that is no older than this call. */
export async function freshFleetView(bindings: EdgeBindings): Promise<FleetView> {
  const askedAt = Date.now();
  for (;;) {
    if (view && viewAsOf >= askedAt) return view;
    if (Date.now() - readStartedAt >= MIN_READ_GAP_MS) return read(bindings);
    await scheduler.wait(POLL_MS);
  }
}

export function forgetFleetView(): void {
  viewAsOf = 0;
}

async function read(bindings: EdgeBindings): Promise<FleetView> {
  const startedAt = Date.now();
  readStartedAt = startedAt;
  let next: FleetView;
  try {
    next = byModel(await fleetOf(bindings).view());
  } catch (error) {
    // An old hint is better than none.
    if (!view) throw error;
    next = view;
  }
  if (startedAt >= viewAsOf) [view, viewAsOf] = [next, startedAt];
  return next;
}

function byModel(entries: FleetEntry[]): FleetView {
  const candidates = new Map<string, Candidate[]>();
  for (const { deployments, ...provider } of entries) {
    for (const deployment of deployments) {
      const known = candidates.get(deployment.model);
      if (known) known.push({ provider, deployment });
      else candidates.set(deployment.model, [{ provider, deployment }]);
    }
  }
  return candidates;
}

/** Call after every change to the catalogue's tables, before answering. */
export async function catalogueChanged(bindings: EdgeBindings): Promise<void> {
  await fleetOf(bindings).reload();
  forgetFleetView();
}
