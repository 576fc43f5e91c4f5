import { z } from "zod";
import { type Tier, tier } from "./admin.ts";
import { type Decision, decision, type FailedAttempt, failedAttempt } from "./decision.ts";
import { type Priority, priority } from "./names.ts";
import type { Prices } from "./prices.ts";

/** Of a kept prompt or reply. */
export const MAX_CONTENT_CHARS = 65_536;

/**
 * `cancelled`: the client hung up. `limited`: a limit of its key or team. `busy`: any other 429. `refused`: any other
 * 4xx. `failed`: 5xx.
 */
export const outcomeName = z.enum(["ok", "cancelled", "limited", "busy", "refused", "failed"]);
export type OutcomeName = z.infer<typeof outcomeName>;

export const requestItem = z.object({
  /** The response's `x-request-id`. */
  id: z.string(),
  at: z.iso.datetime(),
  key_id: z.string(),
  team_id: z.string(),
  user_id: z.string().nullable(),
  /** The path that was called. Null, as is all else that was not yet recorded, in a record from before there were teams. */
  route: z.string().nullable(),
  priority: priority.nullable(),
  /** Empty if the request named none, or was refused before it was read. */
  requested_model: z.string(),
  /** All four null if no provider took the request. A cloud has no lane. */
  model: z.string().nullable(),
  provider: z.string().nullable(),
  lane: z.string().nullable(),
  tier: tier.nullable(),
  /** What the HTTP status was, or would have been had the reply not begun. 499 is a client that hung up. */
  status: z.int(),
  outcome: outcomeName,
  error: z.string().nullable(),
  prompt_tokens: z.int(),
  /** Of the prompt's. */
  cached_tokens: z.int(),
  completion_tokens: z.int(),
  images: z.int(),
  audio_ms: z.int(),
  /** The provider did not say how much was used. */
  estimated: z.boolean(),
  /** In millionths. */
  cost: z.int(),
  /** All from the request's arrival at the edge: until its last offer, its start, its first token and its end. */
  routed_ms: z.number().nullable(),
  queue_ms: z.number().nullable(),
  ttft_ms: z.number().nullable(),
  duration_ms: z.number().nullable(),
  max_tokens: z.int().nullable(),
  /** Null if it was refused before routing. */
  decision: decision.nullable(),
  attempts: z.array(failedAttempt),
});
export type RequestItem = z.infer<typeof requestItem>;

const keptText = z.object({ text: z.string(), truncated: z.boolean() }).nullable();

export const requestDetail = requestItem.extend({
  /** Only where the team keeps content. `prompt` is the request's JSON in OpenAI's form. */
  content: z.object({ prompt: keptText, reply: keptText }).optional(),
});
export type RequestDetail = z.infer<typeof requestDetail>;

/** What the edge knows when it offers a request. It is plain JSON, which only the ledger need understand. */
export interface RecordDraft {
  id: string;
  /** In milliseconds since 1970. */
  at: number;
  key_id: string;
  requested_model: string;
  decision: Decision | null;
  attempts: FailedAttempt[];
  terms: Terms;
}

/** What is the usual case is left out, since a draft travels with every request. */
export interface Terms {
  team: string;
  user?: string;
  route: string;
  priority?: Priority;
  maxTokens?: number;
  /** Counts the request's offers from 1. It is 0 before the first. */
  offer: number;
  routedMs?: number;
  tier?: Tier;
  prices?: Prices;
  /** The edge's estimates, for a provider that gives no counts. */
  promptTokens: number;
  images?: number;
  audioMs?: number;
  /** The team holds a reservation. `urgent`: the client's next request may be refused until it is settled. */
  hold?: "lazy" | "urgent";
  keepReply?: true;
  /** What the client had been sent by earlier providers, of the answer that this one continues. */
  carriedTokens?: number;
}

/** How a request ended at a provider. Times are in milliseconds since 1970. */
export interface Outcome {
  model: string;
  provider: string;
  /** Names the engine process, such as "vllm on gpu0". */
  lane?: string | null;
  status: number;
  error: string | null;
  /** Zero where unknown: the ledger then takes the edge's estimate, if the work had begun. */
  promptTokens: number;
  cachedTokens?: number;
  completionTokens: number;
  /** The engine gave no usage. */
  estimated: boolean;
  /** Left out, what the request asked for is charged. */
  images?: number;
  audioSeconds?: number;
  /** Null if it never left the queue. */
  startedAt: number | null;
  firstTokenAt: number | null;
  /** Left out, now. */
  endedAt?: number;
  /** Only where `wantsReply`. The ledger cuts it to `MAX_CONTENT_CHARS`. */
  reply?: string;
  /** The edge will offer the rest of the answer elsewhere, so the request keeps its reservation. */
  continues?: boolean;
}

export function wantsReply(draft: RecordDraft | null): boolean {
  return draft?.terms.keepReply === true;
}
