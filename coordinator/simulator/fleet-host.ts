import type { HostView } from "../../schema/fleet-view.ts";
import type { Backend } from "./balancers.ts";
import type { HostSpec } from "./host-file.ts";
import { type HostObserver, PlannedHost } from "./planned-host.ts";

/** A host in a fleet, and what its coordinator last published. */
export class FleetHost extends PlannedHost {
  readonly id: string;
  published: HostView;
  /** Set when a lane changes, which a coordinator publishes at once. */
  changed = true;

  constructor(id: string, spec: HostSpec, observer: HostObserver) {
    super(spec, "laneway", observer);
    this.id = id;
    this.published = { id, online: true, labels: {}, deployments: [] };
  }

  publish(nowMs: number): void {
    const deployments = this.planner.view(nowMs).map((lane) => ({
      model: lane.model,
      type: "chat" as const,
      context_length: null,
      tier: lane.tier,
      expected_wait_ms: lane.expectedWaitMs,
      awake: lane.awake,
      parallel: this.machine.lane(lane.model).spec.parallel,
      running: lane.running,
      queued: lane.queued,
      service_ms: lane.serviceMs,
    }));
    this.published = { ...this.published, deployments };
    this.changed = false;
  }

  /** Its true state, or null if it does not offer the model. */
  backend(model: string, nowMs: number): Backend | null {
    const lanes = this.planner.view(nowMs);
    const lane = lanes.find((each) => each.model === model);
    const connections = lanes.reduce((sum, { running, queued }) => sum + running + queued, 0);
    return lane ? { id: this.id, connections, lane } : null;
  }
}
