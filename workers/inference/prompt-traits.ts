import type { RouteRequest } from "../../coordinator/index.ts";
import type { Capability } from "../../schema/catalogue.ts";
import { isObject, type JsonObject, stringifyExact } from "../../schema/json.ts";

export const CHARS_PER_TOKEN = 4;
/** What an image or a clip counts for, whatever its size in base64. */
const MEDIA_PART_CHARS = 4000;
/** Of each end of a message. That tells conversations apart, and keeps the cost flat. */
const HASHED_CHARS = 512;
/** Small embedding models read no more than about 256 tokens. */
const MAX_PROMPT_CHARS = 1000;
/** What a chat template puts around a message. */
const MESSAGE_TOKENS = 4;
/** JSON's punctuation makes for shorter tokens than prose has. */
const JSON_CHARS_PER_TOKEN = 3;
/** Beyond ASCII, tokenizers take about one token for a character of Chinese, and for two of Russian. */
const WIDE_BYTES_PER_TOKEN = 2;
const PART_NEEDS = new Map<unknown, Capability>([
  ["image_url", "vision"],
  ["input_audio", "audio"],
  ["audio_url", "audio"],
]);

export interface Message {
  role: string;
  content?: unknown;
}

export type PromptTraits = Pick<RouteRequest, "needs" | "promptTokens" | "conversation"> & { prompt: string };

/** What routing reads off a chat. Token counts are rough. */
export function chatTraits(messages: readonly Message[], body: JsonObject): PromptTraits {
  const needs = new Set<Capability>();
  if (Array.isArray(body.tools) && body.tools.length > 0) needs.add("tools");
  if (isObject(body.response_format) && body.response_format.type === "json_schema") needs.add("structured_output");
  let chars = 0;
  let answeredChars = 0;
  for (const { role, content } of messages) {
    chars += charsOf(content);
    if (role === "assistant") answeredChars = chars;
    for (const part of Array.isArray(content) ? content : []) {
      const need = isObject(part) && PART_NEEDS.get(part.type);
      if (need) needs.add(need);
    }
  }
  // Every turn repeats the messages up to the first of the user's.
  const opening = messages.slice(0, messages.findIndex(({ role }) => role === "user") + 1);
  return {
    needs: [...needs],
    promptTokens: Math.ceil(chars / CHARS_PER_TOKEN),
    conversation: {
      id: opening.reduce((hash, { content }) => hashText(textOf(content), hash), 0x811c9dc5),
      prefixTokens: Math.ceil(answeredChars / CHARS_PER_TOKEN),
    },
    prompt: textOf(messages.findLast(({ role }) => role === "user")?.content).slice(-MAX_PROMPT_CHARS),
  };
}

export function completionTraits(prompt: string | unknown[]): PromptTraits {
  const promptTokens = Math.ceil(charsOf(prompt) / CHARS_PER_TOKEN);
  return { needs: [], promptTokens, conversation: null, prompt: textOf(prompt).slice(-MAX_PROMPT_CHARS) };
}

/** A closer count than routing can afford: it reads all the text, and takes in tools and their calls. */
export function estimateChatTokens({ messages, tools }: JsonObject): number {
  const jsonTokens = (list: unknown): number =>
    Array.isArray(list) && list.length > 0 ? stringifyExact({ list }).length / JSON_CHARS_PER_TOKEN : 0;
  let tokens = MESSAGE_TOKENS + jsonTokens(tools);
  for (const { content, tool_calls } of Array.isArray(messages) ? messages.filter(isObject) : []) {
    const text = textOf(content);
    const wideBytes = new TextEncoder().encode(text).length - text.length;
    tokens += MESSAGE_TOKENS + charsOf(content) / CHARS_PER_TOKEN + wideBytes / WIDE_BYTES_PER_TOKEN;
    tokens += jsonTokens(tool_calls);
  }
  return Math.ceil(tokens);
}

function textOf(content: unknown): string {
  if (typeof content === "string") return content;
  if (!Array.isArray(content)) return "";
  return content
    .map((part) => (isObject(part) ? part.text : part))
    .filter((text) => typeof text === "string")
    .join("\n");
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

/** FNV-1a. */
function hashText(text: string, seed: number): number {
  const sample = text.length > 2 * HASHED_CHARS ? text.slice(0, HASHED_CHARS) + text.slice(-HASHED_CHARS) : text;
  let hash = seed ^ text.length;
  for (let index = 0; index < sample.length; index++) hash = Math.imul(hash ^ sample.charCodeAt(index), 0x01000193);
  return hash >>> 0;
}
