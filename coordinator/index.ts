export { type Bindings, coordinatorOf, fleetOf } from "./bindings.ts";
export { Coordinator } from "./coordinator.ts";
export { Fleet, type FleetEntry } from "./fleet/fleet.ts";
export { connectRequest, headerText, inferenceRequest, RETRY_HEADER, type Ticket } from "./ticket.ts";
export { readCatalogue } from "./catalogue/read-catalogue.ts";
export { writeRecords } from "./request-log.ts";
export { seal, unseal } from "./clouds/sealing.ts";
