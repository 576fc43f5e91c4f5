import type { Dispatcher } from "undici";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";

/** What is known of an engine. Where nothing is, the relay does what suits most servers. */
export interface Traits {
  /** Routes that are not at their usual place. Tokens can be counted only where this has a path for that. */
  paths?: Partial<Record<EngineRoute, string>>;
  /** Its chat template leaves tools out of the prompt, and it would say nothing of that. */
  dropsTools?: boolean;
  /** It takes a `tool_choice` that names a function, and does not follow it. */
  ignoresNamedTool?: boolean;
  /** It takes a completion's `suffix`, and does not use it. */
  dropsSuffix?: boolean;
  /** It reads earlier reasoning only from `reasoning_content`. */
  readsOnlyReasoningContent?: boolean;
  /** Its chat template has a place for the role `developer`. */
  hasDeveloperRole?: boolean;
  /** It continues a trailing assistant message, given `continue_final_message` and `add_generation_prompt`. */
  continuesMessages?: boolean;
}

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
  /** Whether this agent chose the engine's program, and so knows how it streams. */
  managed: boolean;
  traits?: Traits;
}

export function pathOf({ basePath, traits }: Endpoint, route: EngineRoute): string {
  return traits?.paths?.[route] ?? basePath + route;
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
