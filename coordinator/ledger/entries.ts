import { CLIENT_GONE } from "../../schema/api-error.ts";
import { MAX_DETAIL_CHARS } from "../../schema/host-report.ts";
import { costOf, type Use } from "../../schema/prices.ts";
import { MAX_CONTENT_CHARS, type Outcome, type OutcomeName, type RecordDraft } from "../../schema/request-record.ts";
import type { requestContents, requests } from "../../schema/tables.ts";
import type { Settlement } from "./meter.ts";
import { unquoted } from "./unquoted.ts";

// What is written, and what is settled, for a request that has ended.

export type StoredRecord = Omit<typeof requests.$inferSelect, "series" | "outcome"> & { outcome: OutcomeName };
export type Content = typeof requestContents.$inferSelect;
export type Entry = StoredRecord | Content;

/** The end of a request that no provider took. */
export interface Rejection {
  status: number;
  error: string;
  /** By a limit of its key or team. */
  limited?: boolean;
}

const MAX_RANKED_TOKENS = 2e9;
const NO_USE: Use = { prompt_tokens: 0, cached_tokens: 0, completion_tokens: 0, images: 0, audio_ms: 0 };
/** A record's ids, names and numbers. */
const FIXED_CHARS = 500;

/** All that follows from a request's end. */
export interface Closing {
  record: StoredRecord;
  reply: Content | null;
  /** Null if the team holds nothing for the request. */
  settlement: Settlement | null;
}

export function closingOf(draft: RecordDraft, end: Outcome | Rejection, now: number): Closing {
  const { id, terms } = draft;
  const record = recordOf(draft, end, now);
  const text = terms.keepReply && "reply" in end && end.reply;
  const reply = text ? contentOf(id, "reply", text, terms.carriedTokens) : null;
  if (!terms.hold) return { record, reply, settlement: null };
  // A provider may yet tell of a request that the edge gave up, or tell more of one that was cut short.
  const final = terms.offer === 0 || (end.status === 200 && !record.estimated);
  const state = "continues" in end && end.continues ? "continues" : final ? "final" : "ended";
  const tokens = record.prompt_tokens + record.completion_tokens;
  return { record, reply, settlement: { id, tokens, cost: record.cost, rank: record.rank, offer: terms.offer, state } };
}

function recordOf(draft: RecordDraft, end: Outcome | Rejection, now: number): StoredRecord {
  const { terms } = draft;
  const outcome = "provider" in end ? end : null;
  const since = (at: number): number => Math.max(0, Math.round(at - draft.at));
  const { use, estimated } = outcome ? useOf(draft, outcome) : { use: NO_USE, estimated: false };
  const endedAt = outcome?.endedAt ?? now;
  const error = end.error?.slice(0, MAX_DETAIL_CHARS) ?? null;
  return {
    id: draft.id,
    at: draft.at,
    key_id: draft.key_id,
    team_id: terms.team,
    user_id: terms.user ?? null,
    route: terms.route,
    priority: terms.priority ?? null,
    requested_model: draft.requested_model,
    model: outcome?.model ?? null,
    provider: outcome?.provider ?? null,
    lane: outcome?.lane ?? null,
    tier: terms.tier ?? null,
    status: end.status,
    outcome: "limited" in end && end.limited ? "limited" : outcomeOf(end.status),
    error: error === null || terms.keepReply ? error : unquoted(error),
    ...use,
    estimated: Number(estimated),
    cost: costOf(use, terms.prices),
    routed_ms: terms.routedMs ?? null,
    queue_ms: outcome && since(outcome.startedAt ?? endedAt),
    ttft_ms: outcome?.firstTokenAt ? since(outcome.firstTokenAt) : null,
    duration_ms: since(endedAt),
    max_tokens: terms.maxTokens ?? null,
    decision: JSON.stringify(draft.decision),
    attempts: JSON.stringify(draft.attempts),
    rank: outcome ? rankOf(terms.offer, use, estimated) : 0,
  };
}

export function outcomeOf(status: number): OutcomeName {
  if (status < 400) return "ok";
  if (status === CLIENT_GONE) return "cancelled";
  if (status === 429) return "busy";
  return status < 500 ? "refused" : "failed";
}

/** `position` orders the pieces of a reply that more than one provider wrote. */
export function contentOf(id: string, part: Content["part"], text: string, position = 0): Content {
  const truncated = Number(text.length > MAX_CONTENT_CHARS);
  return { id, part, position, text: text.slice(0, MAX_CONTENT_CHARS), truncated };
}

export function isContent(entry: Entry): entry is Content {
  return "part" in entry;
}

/** An estimate. As JSON, an entry never takes more than 7 bytes for each. */
export function charsOf(entry: Entry): number {
  if (isContent(entry)) return FIXED_CHARS + entry.text.length;
  return FIXED_CHARS + entry.decision.length + entry.attempts.length + (entry.error?.length ?? 0);
}

/** Work that began is charged, however it ended. An error before any output is not. */
function useOf({ terms }: RecordDraft, outcome: Outcome): { use: Use; estimated: boolean } {
  const carried = terms.carriedTokens ?? 0;
  const completion_tokens = carried + outcome.completionTokens;
  const abandoned = outcome.status === CLIENT_GONE && outcome.startedAt !== null;
  const began = outcome.status === 200 || abandoned || completion_tokens > 0 || outcome.firstTokenAt !== null;
  if (!began) return { use: NO_USE, estimated: false };
  // The start of a continued answer is part of the second prompt, and is charged only as output.
  const counted = Math.max(0, outcome.promptTokens - carried);
  const prompt_tokens = counted || terms.promptTokens;
  const timed = outcome.audioSeconds !== undefined;
  const use = {
    prompt_tokens,
    cached_tokens: Math.min(outcome.cachedTokens ?? 0, prompt_tokens),
    completion_tokens,
    images: outcome.images ?? terms.images ?? 0,
    audio_ms: Math.round(timed ? 1000 * (outcome.audioSeconds ?? 0) : (terms.audioMs ?? 0)),
  };
  return { use, estimated: outcome.estimated || prompt_tokens !== counted || (!timed && use.audio_ms > 0) };
}

/** The fuller of two records is of a later offer, or else counted and not estimated, or else of more tokens. */
function rankOf(offer: number, use: Use, estimated: boolean): number {
  const tokens = Math.min(use.prompt_tokens + use.completion_tokens, MAX_RANKED_TOKENS - 1);
  return (2 * offer + Number(!estimated)) * MAX_RANKED_TOKENS + tokens;
}
