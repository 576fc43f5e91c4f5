import { z } from "zod";
import type { RouteError, RouteRequest } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import type { JsonObject } from "../../schema/json.ts";
import { displayName, type ModelType } from "../../schema/names.ts";
import type { Caller } from "../auth/callers.ts";
import type { EdgeContext } from "../env.ts";
import { validate } from "../http/validate.ts";
import { chatTraits, completionTraits } from "./prompt-traits.ts";

export const TEXT_ROUTES = ["/chat/completions", "/completions"] as const;
export type TextRoute = (typeof TEXT_ROUTES)[number];

export type Limits = Pick<RouteRequest, "allowedModels" | "privacy" | "policy">;

// Only what the edge itself reads is checked. Every other field is the engine's to judge.
const sharedFields = {
  model: displayName.nullish(),
  stream: z.boolean().nullish(),
  stream_options: z.object({ include_usage: z.boolean().nullish() }).nullish(),
  max_tokens: z.int().nullish(),
  max_completion_tokens: z.int().nullish(),
};
const messages = z.array(z.object({ role: z.string(), content: z.unknown().optional() })).min(1, "must not be empty");
const chatFields = z.object({ ...sharedFields, messages });
const completionFields = z.object({
  ...sharedFields,
  prompt: z.union([z.string(), z.array(z.unknown())], "must be a string or an array"),
});

export function limitsOf({ models, privacy, policy }: Pick<Caller, "models" | "privacy" | "policy">): Limits {
  return { allowedModels: models, privacy, policy };
}

export function readRouteRequest(route: TextRoute, body: JsonObject, limits: Limits): RouteRequest {
  const fields = route === "/completions" ? validate(completionFields, body) : validate(chatFields, body);
  const maxTokens = fields.max_completion_tokens ?? fields.max_tokens ?? 0;
  return {
    model: fields.model ?? null,
    type: "chat",
    maxTokens: maxTokens > 0 ? maxTokens : null,
    chance: Math.random(),
    ...limits,
    ...("prompt" in fields ? completionTraits(fields.prompt) : chatTraits(fields.messages, body)),
  };
}

/** A list of numbers is one prompt, in tokens. */
export function choicesOf({ n, prompt }: JsonObject): number {
  const prompts = Array.isArray(prompt) && typeof prompt[0] !== "number" ? prompt.length : 1;
  // Engines take a number in quotes too.
  const each = typeof n === "number" || typeof n === "string" ? Math.ceil(Number(n)) : 1;
  return Math.max(1, prompts * (Number.isSafeInteger(each) ? each : 1));
}

/** For a model that is not a chat model. Only its engine knows how much of an input fits, or cuts it to fit. */
export function plainRequest(c: EdgeContext, type: ModelType, model: string | null | undefined): RouteRequest {
  const traits = { needs: [], promptTokens: 0, maxTokens: null, conversation: null };
  return {
    model: model ?? null,
    type,
    chance: Math.random(),
    ...traits,
    ...limitsOf(c.get("caller")),
  };
}

export function routeError({ status, code, message, retryAfterMs }: RouteError): ApiError {
  return new ApiError(status, code, message, { retryAfterMs, ...(status < 500 && { param: "model" }) });
}
