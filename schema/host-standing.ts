import { z } from "zod";
import { displayName } from "./names.ts";

/** Tells the holder of a host's credential what the admins have decided about that host. */
export const STANDING_PATH = "/agent/v1/standing";
export const hostStanding = z.object({
  name: displayName,
  approved: z.boolean(),
  /** Null allows any. */
  allowed_models: z.array(displayName).nullable(),
});
export type HostStanding = z.infer<typeof hostStanding>;
