import type { CloudCoordinator } from "./clouds/cloud-coordinator.ts";
import type { Coordinator } from "./coordinator.ts";
import type { Fleet } from "./fleet/fleet.ts";
import type { Team } from "./ledger/team.ts";
import type { Live } from "./live/live.ts";

export interface Bindings {
  DB: D1Database;
  COORDINATOR: DurableObjectNamespace<Coordinator>;
  CLOUD_COORDINATOR: DurableObjectNamespace<CloudCoordinator>;
  FLEET: DurableObjectNamespace<Fleet>;
  TEAM: DurableObjectNamespace<Team>;
  LIVE: DurableObjectNamespace<Live>;
  LANEWAY_SECRET_KEY?: string;
  /** While the key is being replaced. */
  LANEWAY_OLD_SECRET_KEY?: string;
  LANEWAY_ALLOW_PRIVATE_UPSTREAMS?: string;
  /** "1" logs a line for every request, and not only for those that fail. */
  LANEWAY_LOG_REQUESTS?: string;
}

export function fleetOf(bindings: Bindings): DurableObjectStub<Fleet> {
  return bindings.FLEET.getByName("fleet");
}

export function coordinatorOf(bindings: Bindings, providerId: string): DurableObjectStub<Coordinator> {
  return bindings.COORDINATOR.getByName(providerId);
}

export function cloudCoordinatorOf(bindings: Bindings, providerId: string): DurableObjectStub<CloudCoordinator> {
  return bindings.CLOUD_COORDINATOR.getByName(providerId);
}

export function teamOf(bindings: Bindings, teamId: string): DurableObjectStub<Team> {
  return bindings.TEAM.getByName(teamId);
}

export function liveOf(bindings: Bindings): DurableObjectStub<Live> {
  return bindings.LIVE.getByName("live");
}
