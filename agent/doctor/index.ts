export { ModelStore } from "../models/model-store.ts";
export { joinEdge, readCredential } from "../tunnel/credential.ts";
export { Dismissed } from "../tunnel/dismissed.ts";
export { checkEdge } from "./check-edge.ts";
export { checkMachine, describeDisk } from "./check-machine.ts";
export { checkPermissions } from "./check-permissions.ts";
export { type Finding, failed, ok, warning } from "./finding.ts";
export { askStanding, standingWarnings } from "./standing.ts";
