import type { ModelType } from "../../schema/names.ts";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import { type Endpoint, pathOf } from "./admission.ts";

const MAX_TRIAL_MS = 60_000;
const TRIALS: Partial<Record<ModelType, { route: EngineRoute; fields: object }>> = {
  chat: { route: "/completions", fields: { prompt: "Hi", max_tokens: 1 } },
  embedding: { route: "/embeddings", fields: { input: "Hi" } },
  rerank: { route: "/rerank", fields: { query: "Hi", documents: ["Hi"] } },
};

export interface Evidence {
  /** The engine's own counter, or null if it gave none. */
  progress: number | null;
  streamed: boolean;
  completed: number;
}

/** Health checks pass on a hung engine and time out on a busy one, so only progress counts. */
export class StallWatch {
  #stalledMs = 0;
  #observedMs = 0;
  #progress: number | null = null;
  #completed = 0;

  clear(): void {
    this.#stalledMs = 0;
  }

  /** Idle time is left out, but clears nothing: consumers that give up and try again must not hide a stall. */
  resume(nowMs: number): void {
    this.#observedMs = nowMs;
  }

  /** How long requests have run with nothing moving. */
  observe({ progress, streamed, completed }: Evidence, nowMs: number): number {
    const moved = (progress !== null && progress !== this.#progress) || streamed || completed !== this.#completed;
    this.#stalledMs = moved ? 0 : this.#stalledMs + nowMs - this.#observedMs;
    this.#observedMs = nowMs;
    this.#progress = progress ?? this.#progress;
    this.#completed = completed;
    return this.#stalledMs;
  }
}

/** The last word on a suspect: a consumer that has stopped reading looks like a stall too. */
export async function answersTrial(endpoint: Endpoint, type: ModelType, stallMs: number): Promise<boolean> {
  const trial = TRIALS[type];
  if (!trial) return false;
  try {
    const { body } = await endpoint.dispatcher.request({
      method: "POST",
      path: pathOf(endpoint, trial.route),
      headers: { ...endpoint.headers, "content-type": "application/json" },
      body: JSON.stringify({ model: endpoint.model, ...trial.fields }),
      signal: AbortSignal.timeout(Math.min(stallMs, MAX_TRIAL_MS)),
    });
    await body.dump();
    return true;
  } catch {
    return false;
  }
}
