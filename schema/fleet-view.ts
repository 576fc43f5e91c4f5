import type { Tier } from "./admin.ts";
import type { ModelType } from "./names.ts";

// What coordinators publish for routing. Every edge reads all of it, so it holds only what the router uses.

export interface DeploymentView {
  model: string;
  type: ModelType;
  context_length: number | null;
  tier: Tier;
  /** How long a request that arrived now would queue. Null when the tier is `unavailable`. */
  expected_wait_ms: number | null;
  /** Whether it is a replica: its lane is ready or on its way up, or requests are waiting for it. */
  awake: boolean;
  parallel: number;
  running: number;
  queued: number;
  /** A typical request, from admission to its last token. */
  service_ms: number;
}

export interface HostView {
  id: string;
  online: boolean;
  /** From the host's own config. */
  labels: Record<string, string>;
  deployments: DeploymentView[];
}

/** A cloud accepts or refuses, and never queues. One that has published nothing is available. */
export interface CloudView {
  id: string;
  /** In milliseconds since 1970. */
  unavailable_until: number;
  cause: "rate_limited" | "circuit_open" | "keys_refused" | null;
}

export interface FleetView {
  hosts: HostView[];
  clouds: CloudView[];
}
