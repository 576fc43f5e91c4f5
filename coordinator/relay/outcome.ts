import type { Outcome } from "../../schema/request-record.ts";
import type { EndMessage } from "../../schema/tunnel/messages.ts";
import type { Ticket } from "../ticket.ts";

type Course = Pick<Outcome, "status" | "lane" | "startedAt" | "firstTokenAt" | "endedAt" | "continues">;

/** A request's end, as the ledger takes it. */
export function outcomeOf({ open, provider }: Ticket, end: EndMessage, course: Course): Outcome {
  // An agent counts a continued answer whole, as its client sees it. The ledger wants this engine's part.
  const carried = Math.min(open.continues?.tokens ?? 0, end.completion_tokens);
  return {
    model: open.model,
    provider: provider.name,
    error: end.error,
    promptTokens: end.prompt_tokens > 0 ? end.prompt_tokens + carried : 0,
    cachedTokens: end.cached_tokens,
    completionTokens: end.completion_tokens - carried,
    estimated: end.estimated === true,
    images: end.images,
    audioSeconds: end.audio_seconds,
    reply: open.keep_text ? end.text : undefined,
    ...course,
  };
}
