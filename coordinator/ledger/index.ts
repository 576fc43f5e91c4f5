export { Ledger } from "./ledger.ts";
export { RequestLog } from "./request-log.ts";
export { Team } from "./team.ts";
