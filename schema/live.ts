import type { EventItem, ProviderItem } from "./admin.ts";
import type { LogPage } from "./host-care.ts";
import type { Patch } from "./patch.ts";

// The WebSocket at LIVE_PATH, whose messages are JSON text. The dashboard imports this file, so it imports only types.

export const LIVE_PATH = "/admin/v1/live";
/** With nothing to say for this long, the edge sends an empty update. */
export const LIVE_HEARTBEAT_MS = 5000;
/** A page that has heard nothing for this long has lost its connection. */
export const LIVE_SILENCE_MS = 12_000;

export const LiveClose = {
  /** The page sent something that is no `PageMessage`. */
  violation: 4000,
  /** Too much was not acknowledged. Connect again. */
  tooSlow: 4001,
  /** A newer socket of the same person took its place. Connect again only when the page is looked at. */
  tooMany: 4002,
  /** The session ended or the role changed. Ask /admin/v1/me before connecting again. */
  signedOut: 4003,
} as const;

/** By id: all of them for an admin, a host owner's own hosts, and none for a member. */
export type LiveProviders = Record<string, ProviderItem>;

/** What a page should fetch again. `settings` is any change that was made through the admin API. */
export type Stale = "requests" | "settings" | "models" | "events";

interface Numbered {
  /** Answer every message with an `ack` of this. */
  seq: number;
  /** The edge's clock, against which to read the other times. */
  at: string;
}

/** The first message, and again whenever the edge has lost track. Whatever the page has fetched may be stale. */
export interface LiveSnapshot extends Numbered {
  type: "snapshot";
  providers: LiveProviders;
}

/** At most one a second. */
export interface LiveUpdate extends Numbered {
  type: "update";
  /** `apply` it to the providers. */
  providers?: Patch;
  /** Oldest first. */
  events?: EventItem[];
  stale?: Stale[];
  log?: LiveLog;
}

export interface FollowedLane {
  provider_id: string;
  model: string;
}

/** The next lines of the followed lane, or why there are none. An error is said once, and following goes on. */
export type LiveLog = FollowedLane & (Omit<LogPage, "more"> | { error: string });

export type LiveMessage = LiveSnapshot | LiveUpdate;

export type PageMessage =
  | { type: "ack"; seq: number }
  /** One lane at a time, from its last lines or after a cursor. Null stops following. */
  | { type: "follow"; lane: FollowedLane | null; after?: number | undefined };
