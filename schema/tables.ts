// Ids sort by the time of their making, so lists page by id. Times are milliseconds since 1970. Secrets are SHA-256.

export * from "./tables/access.ts";
export * from "./tables/fleet.ts";
export * from "./tables/ledger.ts";
