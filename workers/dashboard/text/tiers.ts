import type { Tier } from "../../../schema/admin.ts";

export const TIER_NAMES: Record<Tier, string> = {
  warm: "Ready",
  sleeping: "Sleeping",
  sleeping_reclaim: "Sleeping, needs room",
  cold: "Cold",
  cold_reclaim: "Cold, needs room",
  unavailable: "Unavailable",
};
