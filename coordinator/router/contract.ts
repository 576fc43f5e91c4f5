import type { Capability, Privacy } from "../../schema/catalogue.ts";
import type { Decision } from "../../schema/decision.ts";
import type { Intent } from "../../schema/host-care.ts";
import type { ModelType } from "../../schema/names.ts";

export interface RouteRequest {
  /** As the client wrote it: a model, an alias, `provider:model` or `auto`. Null asks for the type's default. */
  model: string | null;
  type: ModelType;
  needs: readonly Capability[];
  /** An estimate. */
  promptTokens: number;
  maxTokens: number | null;
  /** The limit will be lowered to what fits, so it rules no deployment out. */
  capMaxTokens?: boolean;
  /** The key's limits. Null allows every model. */
  allowedModels: readonly string[] | null;
  privacy: Privacy;
  /** Null for the default one. */
  policy: string | null;
  /** `id` is the same for every turn. `prefixTokens` is what earlier turns left in a lane's cache: 0 on the first. */
  conversation: { id: number; prefixTokens: number } | null;
  /** For `auto` only: the end of the prompt, and its cosine similarity to each described model. */
  prompt?: string;
  similarities?: ReadonlyMap<string, number>;
  /** Deployments that have failed this request, by `Choice.key`. */
  failed?: ReadonlySet<string>;
  /** From 0 to 1, since the router has no randomness of its own. */
  chance: number;
}

export interface Choice {
  /** Names the deployment. */
  key: string;
  model: string;
  provider: { id: string; name: string; kind: "host" | "cloud" };
  expectedWaitMs: number;
  /** The coordinator refuses the request if its own estimate is above this. Null when there is nowhere better. */
  refuseAboveMs: number | null;
}

export type Route = {
  decision: Decision;
  /** A deployment that lost only because it is not loaded. Its coordinator is to be told. */
  latent: Pick<Choice, "model" | "provider"> | null;
} & (
  | { /** Best first, and never empty. */ choices: readonly Choice[]; error: null }
  | { choices: readonly []; error: RouteError }
);

export interface RouteError {
  status: number;
  code: string;
  /** A sentence for the API consumer. */
  message: string;
  retryAfterMs: number | null;
}

/** A model as `/v1/models` shows it. */
export interface ListedModel {
  id: string;
  /** For an alias, the model that it stands for. */
  aliasOf: string | null;
  type: ModelType;
  contextLength: number | null;
  capabilities: readonly Capability[] | null;
  description: string | null;
}

/** What the fleet asks of one host. Only models that the host offers are named. */
export interface Directive {
  draining: boolean;
  /** Kept loaded, for a model's `min_replicas`. */
  keepWarm: string[];
  /** Not to run here: the model's selector, its `max_replicas` or the host's allowed models rule the host out. */
  barred: string[];
  /** Pairs that are never awake together. */
  apart: Array<[string, string]>;
  /** For the agent, not the planner. Absent while the host waits for approval. */
  intent?: Intent;
}

/** Why a deployment may not take a request. */
export type Rejection =
  | "not_allowed"
  | "wrong_type"
  | "privacy"
  | "cloud_never"
  | "capability"
  | "context_length"
  | "price"
  | "selector"
  | "draining"
  | "offline"
  /** Its coordinator says so: the lane failed to load, can never fit, or is barred. */
  | "unavailable"
  | "rate_limited"
  | "cooling_down"
  | "max_replicas"
  | "failed";

/** What else bore on a candidate's place. */
export type Note = "affinity" | "overflow" | "fallback" | "extra_replica" | "tight_context" | "last_resort";
