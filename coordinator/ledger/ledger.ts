import type { Outcome, RecordDraft } from "../../schema/request-record.ts";
import type { Bindings } from "../bindings.ts";
import { RequestLog } from "./request-log.ts";

/** A Durable Object's way to account for the requests that it sees end. */
export class Ledger {
  readonly #log: RequestLog;

  constructor(_storage: DurableObjectStorage, bindings: Bindings) {
    this.#log = new RequestLog(bindings.DB);
  }

  add(draft: RecordDraft, outcome: Outcome, onSafe?: () => void): Promise<void> | undefined {
    const { model, provider, status, error } = outcome;
    const since = (at: number | null): number | null => (at === null ? null : Math.max(0, at - draft.at));
    const tokens = { prompt_tokens: outcome.promptTokens, completion_tokens: outcome.completionTokens };
    const times = { queue_ms: since(outcome.startedAt ?? Date.now()), ttft_ms: since(outcome.firstTokenAt) };
    this.#log.add({ ...draft, model, provider, status, error, ...tokens, ...times });
    onSafe?.();
    return undefined;
  }

  renew(_drafts: Iterable<RecordDraft | null>): void {}

  alarm(): Promise<void> {
    return this.#log.flush();
  }
}
