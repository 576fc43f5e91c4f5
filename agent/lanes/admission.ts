import type { Dispatcher } from "undici";

/** How to reach a lane's engine. */
export interface Endpoint {
  /** A connection pool bound to the engine's origin, with no header or body time-out. */
  dispatcher: Dispatcher;
  /** What stands for `/v1` in the engine's paths. */
  basePath: string;
  /** The engine's own credentials. */
  headers: Record<string, string>;
  /** The name by which the engine knows the model. */
  model: string;
  /** Whether this agent started the engine, and so knows how it streams. */
  managed: boolean;
}

export interface RequestOutcome {
  /** `unreachable` means that no connection to the engine could be made. */
  result: "completed" | "failed" | "cancelled" | "unreachable";
  /** Both from admission. */
  ttftMs: number | null;
  serviceMs: number;
}

/** One request's hold on a ready lane, which does not sleep until every hold is released. */
export interface Admission {
  endpoint: Endpoint;
  /** Call exactly once. */
  release(outcome: RequestOutcome): void;
}
