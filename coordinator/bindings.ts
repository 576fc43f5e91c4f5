import type { Coordinator } from "./coordinator.ts";
import type { Fleet } from "./fleet/fleet.ts";

export interface Bindings {
  DB: D1Database;
  COORDINATOR: DurableObjectNamespace<Coordinator>;
  FLEET: DurableObjectNamespace<Fleet>;
}

export function fleetOf(bindings: Bindings): DurableObjectStub<Fleet> {
  return bindings.FLEET.getByName("fleet");
}

export function coordinatorOf(bindings: Bindings, providerId: string): DurableObjectStub<Coordinator> {
  return bindings.COORDINATOR.getByName(providerId);
}
