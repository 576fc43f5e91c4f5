import type { Privacy } from "../../../schema/catalogue.ts";

export const PRIVACY_NAMES: Record<Privacy, string> = {
  local: "Local",
  eu_cloud: "EU cloud",
  eu_region: "EU region",
  any: "Anywhere",
};

/** Strictest first. */
export const PRIVACY_OPTIONS = Object.entries(PRIVACY_NAMES);
