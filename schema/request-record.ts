import { z } from "zod";
import { decision, failedAttempt } from "./decision.ts";

export const requestItem = z.object({
  /** The response's `x-request-id`. */
  id: z.string(),
  at: z.iso.datetime(),
  key_id: z.string(),
  requested_model: z.string(),
  /** Both null if no provider took the request. */
  model: z.string().nullable(),
  provider: z.string().nullable(),
  /** What the HTTP status was, or would have been had the reply not begun. 499 is a client that hung up. */
  status: z.int(),
  error: z.string().nullable(),
  prompt_tokens: z.int(),
  completion_tokens: z.int(),
  /** Both from the request's arrival at the edge. */
  queue_ms: z.number().nullable(),
  ttft_ms: z.number().nullable(),
  decision,
  attempts: z.array(failedAttempt),
});
export type RequestItem = z.infer<typeof requestItem>;

/** `at` is in milliseconds since 1970. */
export type RequestRecord = Omit<RequestItem, "at"> & { at: number };

/** What the edge knows when it offers a request. Whoever sees the request end adds the rest, and logs it. */
export type RecordDraft = Pick<RequestRecord, "id" | "at" | "key_id" | "requested_model" | "decision" | "attempts">;
