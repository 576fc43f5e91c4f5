import start from "./0000_start.sql";
import routing from "./0001_routing.sql";

/** In order. Add what `npm run migration` writes; never edit one that has been released. */
export const migrations: ReadonlyArray<{ name: string; sql: string }> = [
  { name: "0000_start", sql: start },
  { name: "0001_routing", sql: routing },
];
