import type { ModelView } from "../planner/contract.ts";

// The usual load balancers. Each is one global process that sees every host's true state at once, which is more than
// the router gets, and each host still runs the production planner.

/** A host that offers the model, and could run it. */
export interface Backend {
  id: string;
  /** Requests queued or running on the host, for any model. */
  connections: number;
  lane: ModelView;
}

/** `backends` is not empty. It is rotated by one at each request for the model, so that ties go to each in turn. */
type Balancer = (backends: Backend[]) => Backend | undefined;

const least = (backends: Backend[], measure: (backend: Backend) => number): Backend | undefined =>
  backends.toSorted((a, b) => measure(a) - measure(b))[0];

const leastConnections: Balancer = (backends) => least(backends, ({ connections }) => connections);

/** A lane that is up or on its way, then one that is asleep, then any; and among those, the least busy. */
const preferLoaded: Balancer = (backends) => {
  const awake = backends.filter(({ lane }) => lane.awake);
  if (awake.length > 0) return least(awake, ({ lane }) => lane.running + lane.queued);
  const asleep = backends.filter(({ lane }) => lane.tier.startsWith("sleeping"));
  return leastConnections(asleep.length > 0 ? asleep : backends);
};

export const BALANCERS = {
  "round-robin": (backends) => backends[0],
  "least-connections": leastConnections,
  "prefer-loaded": preferLoaded,
} satisfies Record<string, Balancer>;

/** `uncorrected` is the production router with `ettft_correction` off. */
export const ROUTING_NAMES = ["laneway", "uncorrected", "round-robin", "least-connections", "prefer-loaded"] as const;
export type RoutingName = (typeof ROUTING_NAMES)[number];
