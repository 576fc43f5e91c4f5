import type { Choice, RouteRequest } from "../../coordinator/index.ts";
import type { ApiError } from "../../schema/api-error.ts";
import type { Decision, FailedAttempt } from "../../schema/decision.ts";
import type { Priority } from "../../schema/names.ts";
import type { RecordDraft } from "../../schema/request-record.ts";
import type { EdgeContext } from "../env.ts";
import { logAtEdge } from "../inference/edge-log.ts";
import type { Routing } from "../inference/fleet-view.ts";
import type { Payload } from "../inference/offer.ts";

export interface Order {
  request: RouteRequest;
  payload: Payload;
  priority: Priority;
  routing: Routing;
}

export interface Trail {
  decision: Decision | null;
  attempts: FailedAttempt[];
}

export function openAccount(c: EdgeContext, order: Order): Account | Promise<Account> {
  return new Account(c, order);
}

export class Account {
  readonly #c: EdgeContext;
  readonly #head: Pick<RecordDraft, "id" | "at" | "key_id" | "requested_model">;

  constructor(c: EdgeContext, { request }: Order) {
    this.#c = c;
    const requested_model = request.model ?? "";
    this.#head = { id: c.get("requestId"), at: Date.now(), key_id: c.get("caller").id, requested_model };
  }

  draft(_choice: Choice, _routing: Routing, trail: Trail, _carriedTokens = 0): RecordDraft {
    return { ...this.#head, ...trail };
  }

  close(status: number, error: string, trail: Trail): Promise<void> | undefined {
    const nothing = {
      model: null,
      provider: null,
      prompt_tokens: 0,
      completion_tokens: 0,
      queue_ms: null,
      ttft_ms: null,
    };
    logAtEdge(this.#c, { ...this.#head, ...trail, ...nothing, status, error: error.slice(0, 1000) });
    return undefined;
  }
}

export function recordRefusal(_c: EdgeContext, _error: ApiError): Promise<void> | undefined {
  return undefined;
}

export function addLimitHeaders(_c: EdgeContext): void {}
