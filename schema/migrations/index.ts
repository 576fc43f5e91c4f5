import start from "./0000_start.sql";

/** In order. Add what `npm run migration` writes; never edit one that has been released. */
export const migrations: ReadonlyArray<{ name: string; sql: string }> = [{ name: "0000_start", sql: start }];
