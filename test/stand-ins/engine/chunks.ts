import type { Role, Steering } from "./script.ts";

export interface CompletionRequest {
  model?: string;
  messages?: unknown[];
  tools?: unknown[];
  prompt?: unknown;
  input?: unknown;
  stream?: boolean;
  stream_options?: { include_usage?: boolean; continuous_usage_stats?: boolean };
  max_tokens?: number;
  max_completion_tokens?: number;
  continue_final_message?: boolean;
  add_generation_prompt?: boolean;
  user?: string;
  stand_in?: Steering;
}

const CHARS_PER_TOKEN = 4;

const tokenText = (index: number) => (index === 0 ? "t0" : ` t${index}`);

/** What a stand-in says in a reply of this many tokens: `t0 t1 t2`. */
export function numberedText(tokens: number): string {
  return Array.from({ length: tokens }, (_, index) => tokenText(index)).join("");
}

/** The start of its own reply that a request asks it to go on from. A chat must ask with both fields, as of vLLM. */
function begunReply({ messages, prompt, continue_final_message, add_generation_prompt }: CompletionRequest): string {
  if (typeof prompt === "string") return /t0( t\d+)*$/.exec(prompt)?.[0] ?? "";
  if (continue_final_message !== true || add_generation_prompt !== false) return "";
  const last = messages?.at(-1) as { role?: string; content?: string } | undefined;
  return last?.role === "assistant" ? String(last.content) : "";
}

export function begunTokens(request: CompletionRequest): number {
  const begun = begunReply(request);
  return begun === "" ? 0 : begun.split(" ").length;
}

export function promptTokens(request: CompletionRequest): number {
  const { messages, prompt, input } = request;
  const begun = begunReply(request);
  const asked =
    begun === "" ? (messages ?? prompt ?? input) : (messages?.slice(0, -1) ?? String(prompt).slice(0, -begun.length));
  return Math.ceil(JSON.stringify(asked ?? "").length / CHARS_PER_TOKEN) + begunTokens(request);
}

/** One reply, worded as its engine would. */
export class Chunks {
  readonly #role: Role;
  readonly #request: CompletionRequest;
  readonly #chat: boolean;
  readonly #head: { id: string; created: number; model: string };
  readonly #promptTokens: number;
  readonly #begunTokens: number;
  readonly #eventStart: string;

  constructor(role: Role, request: CompletionRequest, reply: { id: number; chat: boolean; model: string }) {
    this.#role = role;
    this.#request = request;
    this.#chat = reply.chat;
    this.#promptTokens = promptTokens(request);
    this.#begunTokens = begunTokens(request);
    const id = `${reply.chat ? "chatcmpl" : "cmpl"}-${reply.id}`;
    this.#head = { id, created: Math.floor(Date.now() / 1000), model: reply.model };
    const object = reply.chat ? "chat.completion.chunk" : "text_completion";
    this.#eventStart = `data: ${JSON.stringify({ ...this.#head, object }).slice(0, -1)},`;
  }

  /** A chat's first chunk holds no token. */
  opening(): string {
    if (!this.#chat) return "";
    const delta = { role: "assistant", content: this.#role === "llama-server" ? null : "" };
    return this.#event({ choices: [{ index: 0, delta, finish_reason: null }] });
  }

  /** vLLM sends its last token and the finish reason together, so it keeps that token for `closing`. */
  token(index: number, finishesNext: boolean): string {
    if (finishesNext && this.#role === "vllm") return "";
    const continuous = this.#role === "vllm" && this.#request.stream_options?.continuous_usage_stats;
    const usage = continuous ? this.#usage(index + 1) : undefined;
    return this.#event({ choices: [this.#choice(tokenText(this.#begunTokens + index), null)], usage });
  }

  closing(tokens: number, finish: string): string {
    const kept = this.#role === "vllm" && tokens > 0 && finish !== "abort";
    const last: object[] = [
      { choices: [this.#choice(kept ? tokenText(this.#begunTokens + tokens - 1) : undefined, finish)] },
    ];
    if (this.#request.stream_options?.include_usage) last.push({ choices: [], usage: this.#usage(tokens) });
    last.push({ ...last.pop(), timings: this.#timings(tokens) });
    return `${last.map((fields) => this.#event(fields)).join("")}data: [DONE]\n\n`;
  }

  whole(tokens: number, finish: string): string {
    const text = numberedText(this.#begunTokens + tokens);
    const content = this.#chat ? { message: { role: "assistant", content: text } } : { text };
    return JSON.stringify({
      ...this.#head,
      object: this.#chat ? "chat.completion" : "text_completion",
      choices: [{ index: 0, ...content, finish_reason: finish }],
      usage: this.#usage(tokens),
      timings: this.#timings(tokens),
    });
  }

  #choice(text: string | undefined, finish_reason: string | null): object {
    return this.#chat
      ? { index: 0, delta: { content: text }, finish_reason }
      : { index: 0, text: text ?? "", finish_reason };
  }

  #usage(tokens: number): object {
    return { prompt_tokens: this.#promptTokens, completion_tokens: tokens, total_tokens: this.#promptTokens + tokens };
  }

  #timings(tokens: number): object | undefined {
    return this.#role === "llama-server"
      ? { cache_n: 0, prompt_n: this.#promptTokens, predicted_n: tokens }
      : undefined;
  }

  #event(fields: object): string {
    return `${this.#eventStart}${JSON.stringify(fields).slice(1)}\n\n`;
  }
}
