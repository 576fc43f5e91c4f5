import { z } from "zod";
import { tier } from "./admin.ts";
import { privacy } from "./catalogue.ts";

/** One (model, provider) pair, as the router saw it. */
export const candidateRecord = z.object({
  model: z.string(),
  provider: z.string(),
  weight: z.number(),
  tier,
  expected_wait_ms: z.number().nullable(),
  /** Null for one that was rejected. */
  score: z.number().nullable(),
  /** Why it may not take the request, as a code such as `privacy`; or null. */
  rejected: z.string().nullable(),
  /** What else bore on its place, as codes such as `affinity`, `overflow` or `fallback`. */
  notes: z.array(z.string()).optional(),
});
export type CandidateRecord = z.infer<typeof candidateRecord>;

/** Why a request went where it did. */
export const decision = z.object({
  policy: z.string(),
  privacy,
  /** Best first, and the rejected last. */
  candidates: z.array(candidateRecord),
  /** How many more there were than are listed. */
  omitted: z.int(),
  /** Whether expected waits put another candidate first than weights alone would have. */
  correction_changed: z.boolean(),
});
export type Decision = z.infer<typeof decision>;

/** A provider that was offered the request, and did not answer it. */
export const failedAttempt = z.object({ model: z.string(), provider: z.string(), status: z.int(), cause: z.string() });
export type FailedAttempt = z.infer<typeof failedAttempt>;
