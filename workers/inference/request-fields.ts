import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject } from "../../schema/json.ts";
import { displayName, type Priority, priority } from "../../schema/names.ts";
import type { EngineRoute } from "../../schema/tunnel/messages.ts";
import type { Caller } from "../auth/callers.ts";
import { validate } from "../http/validate.ts";

const PRIORITY_HEADER = "x-laneway-priority";
const MAX_WAIT_HEADER = "x-laneway-max-wait";
const MAX_WAIT_S = 3600;
const CHARS_PER_TOKEN = 4;
/** What an image or a clip counts for, whatever its size in base64. */
const MEDIA_PART_CHARS = 4000;

// Only what the edge itself reads is checked. Every other field is the engine's to judge.
const sharedFields = {
  model: displayName,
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

const waitHeaders = z.object({
  [PRIORITY_HEADER]: priority.optional(),
  [MAX_WAIT_HEADER]: z.coerce
    .number(`must be a number of seconds above 0, and at most ${MAX_WAIT_S}`)
    .positive()
    .max(MAX_WAIT_S)
    .optional(),
});

export interface RequestFields {
  model: string;
  stream: boolean;
  /** A rough estimate, for fairness and planning. */
  promptTokens: number;
  maxTokens: number | null;
}

export interface WaitTerms {
  priority: Priority;
  /** Null when the client named no deadline. */
  maxWaitMs: number | null;
}

export function readFields(route: EngineRoute, body: JsonObject): RequestFields {
  const fields = route === "/completions" ? validate(completionFields, body) : validate(chatFields, body);
  const contents = "prompt" in fields ? [fields.prompt] : fields.messages.map(({ content }) => content);
  const chars = contents.reduce<number>((sum, content) => sum + charsOf(content), 0);
  const maxTokens = fields.max_completion_tokens ?? fields.max_tokens ?? 0;
  return {
    model: fields.model,
    stream: fields.stream ?? false,
    promptTokens: Math.ceil(chars / CHARS_PER_TOKEN),
    maxTokens: maxTokens > 0 ? maxTokens : null,
  };
}

export function readWaitTerms(headers: Headers, caller: Caller): WaitTerms {
  const stated = validate(waitHeaders, {
    [PRIORITY_HEADER]: headers.get(PRIORITY_HEADER) ?? undefined,
    [MAX_WAIT_HEADER]: headers.get(MAX_WAIT_HEADER) ?? undefined,
  });
  const wanted = stated[PRIORITY_HEADER] ?? (caller.maxPriority === "low" ? "low" : "normal");
  if (priority.options.indexOf(wanted) < priority.options.indexOf(caller.maxPriority)) {
    const message = `This key's priority may be at most "${caller.maxPriority}", not "${wanted}".`;
    throw new ApiError(403, "priority_not_allowed", message, { param: PRIORITY_HEADER });
  }
  const maxWaitS = stated[MAX_WAIT_HEADER];
  return { priority: wanted, maxWaitMs: maxWaitS === undefined ? null : maxWaitS * 1000 };
}

function charsOf(content: unknown): number {
  if (!Array.isArray(content)) return typeof content === "string" ? content.length : 0;
  let chars = 0;
  for (const part of content) {
    if (typeof part === "string") chars += part.length;
    else if (isObject(part)) chars += typeof part.text === "string" ? part.text.length : MEDIA_PART_CHARS;
    else chars += CHARS_PER_TOKEN * (Array.isArray(part) ? part.length : 1);
  }
  return chars;
}
