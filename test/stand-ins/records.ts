import { closingOf, type StoredRecord } from "../../coordinator/ledger/entries.ts";
import { firstIdAt } from "../../coordinator/ledger/request-ids.ts";
import type { Outcome, RecordDraft, Terms } from "../../schema/request-record.ts";

/** Of the request that was the `serial`th to come at `at`. */
export function draftAt(at: number, serial: number, terms: Partial<Terms> = {}, key_id = "key_a"): RecordDraft {
  const candidate = { model: "m", provider: "p", weight: 1, tier: "warm" as const, expected_wait_ms: 0, score: 1 };
  const candidates = [{ ...candidate, rejected: null }];
  return {
    id: firstIdAt(at) + serial.toString(16).padStart(16, "0"),
    ...{ at, key_id, requested_model: "m", attempts: [] },
    decision: { policy: "default", privacy: "any", candidates, omitted: 0, correction_changed: false },
    terms: { team: "team_a", route: "/v1/chat/completions", offer: 1, promptTokens: 7, ...terms },
  };
}

export function outcomeFor({ at }: RecordDraft, fields: Partial<Outcome> = {}): Outcome {
  const counts = { promptTokens: 10, completionTokens: 5, estimated: false };
  const times = { startedAt: at + 20, firstTokenAt: at + 80, endedAt: at + 900 };
  return { model: "m", provider: "p", status: 200, error: null, ...counts, ...times, ...fields };
}

export function recordFor(draft: RecordDraft, fields: Partial<Outcome> = {}): StoredRecord {
  return closingOf(draft, outcomeFor(draft, fields), draft.at).record;
}
