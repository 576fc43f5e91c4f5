import start from "./0000_start.sql";
import routing from "./0001_routing.sql";
import access from "./0002_access.sql";
import ledger from "./0003_ledger.sql";
import hosts from "./0004_hosts.sql";

/** In order. Add what `npm run migration` writes; never edit one that has been released. */
export const migrations: ReadonlyArray<{ name: string; sql: string }> = [
  { name: "0000_start", sql: start },
  { name: "0001_routing", sql: routing },
  { name: "0002_access", sql: access },
  { name: "0003_ledger", sql: ledger },
  { name: "0004_hosts", sql: hosts },
];
