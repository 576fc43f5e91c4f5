import { readdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import type { Fleet } from "./fleet.ts";

/** The SQLite file behind the D1 of an edge that is not running. */
export function openD1(fleet: Fleet): DatabaseSync {
  const files = readdirSync(fleet.edge.dataDir, { recursive: true, encoding: "utf8" });
  const file = files.find((name) => /\bd1\b.*[0-9a-f]{64}\.sqlite$/.test(name));
  return new DatabaseSync(join(fleet.edge.dataDir, file ?? "no D1 file"));
}
