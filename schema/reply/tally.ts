import { isObject, type JsonObject } from "../json.ts";
import {
  type Completion,
  MAX_AUDIO_SECONDS,
  MAX_COMPLETION_ID_CHARS,
  MAX_KEPT_TEXT_CHARS,
  MAX_TOKENS,
  type OpenMessage,
  type Usage,
} from "../tunnel/messages.ts";
import type { Progress } from "../tunnel/progress.ts";
import { canStream } from "./reply-shape.ts";

export const NO_USAGE: Usage = { prompt_tokens: 0, completion_tokens: 0 };

export type Asked = Pick<OpenMessage, "model" | "route" | "keep_text" | "hands_over" | "continues">;

/** What a reply amounts to so far: for its record, and for a lane that may have to go on with it. */
export class Tally {
  /** The start of the first choice's text, if it was asked for. */
  text: string | undefined;
  readonly #asked: Asked;
  #stated: JsonObject | null = null;
  #audioSeconds: number | undefined;
  #completion: Completion | undefined;
  /** Each chunk that held a token counts as one. */
  #tokens: number;
  /** Without those of any white space at the end, which a lane that goes on makes again. */
  #solidTokens: number;
  #plain = true;
  #unsentText = "";

  constructor(asked: Asked) {
    this.#asked = asked;
    this.#tokens = asked.continues?.tokens ?? 0;
    this.#solidTokens = this.#tokens;
    if (asked.keep_text) this.text = "";
  }

  get usage(): Usage {
    const stated = this.#stated;
    const prompt = countOf(stated?.prompt_tokens ?? stated?.input_tokens);
    const completion = countOf(stated?.completion_tokens ?? stated?.output_tokens);
    const usage: Usage = { prompt_tokens: prompt ?? 0, completion_tokens: completion ?? this.#tokens };
    const cached = isObject(stated?.prompt_tokens_details) && countOf(stated.prompt_tokens_details.cached_tokens);
    if (cached) usage.cached_tokens = Math.min(cached, usage.prompt_tokens);
    // Of a continued answer the sum is the engine's, but where the prompt ends was counted in chunks.
    if (canStream(this.#asked.route) && (completion === null || this.#asked.continues)) usage.estimated = true;
    if (this.#audioSeconds !== undefined) usage.audio_seconds = this.#audioSeconds;
    return usage;
  }

  get naming(): { completion: Completion } | undefined {
    return this.#completion && { completion: this.#completion };
  }

  /** Takes a choice of a chunk as the engine sent it. Returns whether it held a token. */
  count(choice: JsonObject): boolean {
    const kind = kindOf(choice);
    if (kind === "other" || choice.finish_reason || choice.index) this.#plain = false;
    if (kind === null) return false;
    this.#tokens += 1;
    if (!this.#asked.hands_over || kind === "other" || /\S/.test(textOf(choice))) this.#solidTokens = this.#tokens;
    return true;
  }

  /** Takes a chunk or a whole reply as the client gets it. */
  note(chunk: JsonObject): void {
    const { route, hands_over, keep_text } = this.#asked;
    if (isObject(chunk.usage)) this.#stated = chunk.usage;
    if (route === "/audio/transcriptions") this.#audioSeconds = secondsOf(this.#stated?.seconds ?? chunk.duration);
    if (!hands_over && !keep_text) return;
    if (hands_over) this.#completion ??= completionOf(chunk);
    const choice: unknown = Array.isArray(chunk.choices) ? chunk.choices[0] : chunk;
    const text = isObject(choice) && !choice.index ? textOf(choice) : "";
    if (hands_over || (this.text?.length ?? 0) < MAX_KEPT_TEXT_CHARS) this.#unsentText += text;
    if (this.text !== undefined) this.text += text.slice(0, MAX_KEPT_TEXT_CHARS - this.text.length);
  }

  /** Since the last call. */
  takeProgress(): Progress {
    const text = this.#unsentText;
    this.#unsentText = "";
    return { tokens: Math.min(this.#solidTokens, MAX_TOKENS), plain: this.#plain, text };
  }
}

/** Null for a choice that holds no token, such as the one with only the role that engines open with. */
export function kindOf({ text, delta }: JsonObject): "text" | "other" | null {
  if (!isObject(delta)) return text ? "text" : null;
  let kind: "text" | null = null;
  for (const key in delta) {
    const value = delta[key];
    if (key === "role" || !(Array.isArray(value) ? value.length > 0 : value)) continue;
    if (key !== "content" || typeof value !== "string") return "other";
    kind = "text";
  }
  return kind;
}

function textOf({ delta, message, text }: JsonObject): string {
  const said = delta ?? message;
  const content = isObject(said) ? said.content : text;
  return typeof content === "string" ? content : "";
}

function completionOf({ id, created }: JsonObject): Completion {
  return {
    id: typeof id === "string" ? id.slice(0, MAX_COMPLETION_ID_CHARS) : undefined,
    created: typeof created === "number" && Number.isFinite(created) ? created : undefined,
  };
}

function countOf(value: unknown): number | null {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= MAX_TOKENS ? value : null;
}

/** vLLM gives a duration as a string. */
function secondsOf(value: unknown): number | undefined {
  const seconds = typeof value === "string" ? Number.parseFloat(value) : value;
  return typeof seconds === "number" && seconds >= 0 && seconds <= MAX_AUDIO_SECONDS ? seconds : undefined;
}
