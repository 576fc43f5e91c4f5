export { type Bindings, cloudCoordinatorOf, coordinatorOf, fleetOf, liveOf, teamOf } from "./bindings.ts";
export { readCatalogue } from "./catalogue/read-catalogue.ts";
export { CloudCoordinator, type CloudStatus } from "./clouds/cloud-coordinator.ts";
export type { Verdict } from "./clouds/gate.ts";
export { type CloudTarget, type Lease, type Receipt, type Refusal, targetFor } from "./clouds/lease.ts";
export { seal, unseal } from "./clouds/sealing.ts";
export { keyHint, readCloud } from "./clouds/stored-cloud.ts";
export { Coordinator } from "./coordinator.ts";
export { Fleet } from "./fleet/fleet.ts";
export * from "./fleet/index.ts";
export { unpackCatalogue } from "./fleet/snapshot.ts";
export * from "./ledger/index.ts";
export * from "./live/index.ts";
export type { Handover, Unfinished } from "./relay/handovers.ts";
export { type Provenance, provenanceHeaders, replyHeaders } from "./reply-headers.ts";
export type { Choice, ListedModel, Route, RouteError, RouteRequest } from "./router/contract.ts";
export { Router } from "./router/router.ts";
export {
  AGAIN,
  COORDINATOR_URL,
  connectRequest,
  HANDOVER_HEADER,
  inferenceInit,
  RETRY_HEADER,
  type Ticket,
} from "./ticket.ts";
