import type { ApiError } from "../api-error.ts";
import { MAX_DETAIL_CHARS } from "../host-report.ts";
import { isObject, type JsonObject, parseObject } from "../json.ts";
import { dataEvent, EVENT_STREAM, KEEP_ALIVE_COMMENT } from "../sse.ts";
import type { EndMessage, HeadMessage, OpenMessage } from "../tunnel/messages.ts";
import { MIB } from "../units.ts";
import { Assembler, asChunk } from "./assembler.ts";
import { brokenReply, engineError } from "./engine-error.ts";
import type { ReplyShape } from "./reply-shape.ts";

export const DONE = "[DONE]";

/** Events without a token are held back, up to this much, so that an early failure keeps a real status. */
const MAX_HELD_CHARS = 16 * 1024;
const MAX_ASSEMBLED_CHARS = 128 * MIB;
const MAX_TOKENS = 1e9;
const MAX_RETRY_AFTER_S = 86_400;

/** Where a reply goes: `head` once, then any number of writes, then `end`. */
export interface ReplySink {
  readonly started: boolean;
  /** The client is behind. */
  readonly blocked: boolean;
  head(head: HeadMessage): void;
  write(text: string): void;
  end(end: EndMessage): void;
}

type Asked = Pick<OpenMessage, "model" | "route">;

/** What the client is told: the engine's chunks as a stream or added up, or an error. It never invents a finish. */
export class Answer {
  /** When the first token came, on the clock of `performance.now()`. */
  firstTokenAt: number | null = null;
  /** Makes an error of the text in which the other side told of one. */
  readonly readError: typeof engineError;
  readonly #asked: Asked;
  readonly #sink: ReplySink;
  /** For each choice, whether it has finished. */
  readonly #finished = new Map<unknown, boolean>();
  /** The choices that have called a tool, kept only for a request that names one. */
  #callers: Set<unknown> | null = null;
  #assembler: Assembler | null = null;
  #assembledChars = 0;
  #request: ReplyShape = { stream: false, wantsUsage: false };
  #unsent = "";
  #usage: JsonObject | null = null;
  #tokenChunks = 0;
  #quiet = false;

  constructor(asked: Asked, sink: ReplySink, readError: typeof engineError = engineError) {
    this.readError = readError;
    this.#asked = asked;
    this.#sink = sink;
  }

  get finished(): boolean {
    return this.#finished.size > 0 && ![...this.#finished.values()].includes(false);
  }

  /** So far. Until the usage has come, each chunk that held a token counts as one. */
  get tokens(): Omit<EndMessage, "error"> {
    return {
      prompt_tokens: countOf(this.#usage?.prompt_tokens) ?? 0,
      completion_tokens: countOf(this.#usage?.completion_tokens) ?? this.#tokenChunks,
    };
  }

  shapeFor({ stream, wantsUsage, namesTool }: ReplyShape): void {
    this.#request = { stream, wantsUsage };
    this.#callers = namesTool ? new Set() : null;
  }

  /** Takes the data of one event. Throws an ApiError if it tells of a failure. */
  event(data: string): void {
    const chunk = parseObject(data);
    if (!chunk) throw brokenReply("the engine sent an event that is not a JSON object");
    if (chunk.error || chunk.object === "error") throw this.readError(data, null);
    const choices = Array.isArray(chunk.choices) ? chunk.choices : [];
    for (const choice of choices) if (isObject(choice)) this.#follow(choice);
    let changed = this.#note(chunk) || data.includes("\n");
    if (this.#mendFinishes(choices)) changed = true;
    if (!this.#request.stream) {
      this.#assembledChars += data.length;
      if (this.#assembledChars > MAX_ASSEMBLED_CHARS) throw brokenReply("it is too long to send unstreamed");
      this.#assembler ??= new Assembler();
      this.#assembler.add(chunk);
      return;
    }
    if (chunk.usage && !this.#request.wantsUsage) {
      if (choices.length === 0) return;
      chunk.usage = undefined;
      changed = true;
    }
    this.#unsent += dataEvent(changed ? JSON.stringify(chunk) : data);
  }

  /** Call after the events of one read, so that they travel together. */
  flush(): void {
    if (this.#unsent === "" || (this.firstTokenAt === null && this.#unsent.length < MAX_HELD_CHARS)) return;
    if (!this.#sink.started) this.#sink.head({ status: 200, content_type: EVENT_STREAM });
    this.#sink.write(this.#unsent);
    this.#unsent = "";
    this.#quiet = false;
  }

  /** Call at intervals. Only whole events are ever written, so a comment cannot land inside one. */
  keepAlive(): void {
    if (this.#quiet && this.#sink.started && !this.#sink.blocked) this.#sink.write(KEEP_ALIVE_COMMENT);
    this.#quiet = true;
  }

  /** Ends a `finished` stream. */
  complete(): void {
    if (this.#assembler) {
      this.#json(200, JSON.stringify(this.#assembler.result(this.#asked.route === "/chat/completions")));
    } else {
      this.#unsent += dataEvent(DONE);
      this.flush();
    }
    this.#end(null);
  }

  /** Takes a reply that the engine did not stream. Throws an ApiError if it tells of a failure. */
  whole(text: string): void {
    const reply = parseObject(text);
    if (!reply) throw brokenReply("the engine's answer is not a JSON object");
    if (reply.error) throw this.readError(text, null);
    if (this.#request.stream) {
      this.event(JSON.stringify(asChunk(reply)));
      if (!this.finished) throw brokenReply("the engine gave no finish reason");
      this.complete();
      return;
    }
    const choices = Array.isArray(reply.choices) ? reply.choices : [];
    for (const choice of choices) if (isObject(choice)) checkFinish(choice);
    const mended = this.#mendFinishes(choices);
    this.#json(200, this.#note(reply) || mended ? JSON.stringify(reply) : text);
    this.#end(null);
  }

  fail(error: ApiError): void {
    this.flush();
    if (this.#sink.started) this.#sink.write(dataEvent(JSON.stringify(error)));
    else this.#json(error.status, JSON.stringify(error), error.retryAfterMs);
    this.#end(error.message.slice(0, MAX_DETAIL_CHARS));
  }

  #follow(choice: JsonObject): void {
    checkFinish(choice);
    const index = choice.index ?? 0;
    const finishes = Boolean(choice.finish_reason);
    if (finishes || !this.#finished.has(index)) this.#finished.set(index, finishes);
    if (!finishes && !hasToken(choice)) return;
    this.#tokenChunks += 1;
    this.firstTokenAt ??= performance.now();
  }

  /** Returns whether that changed any. */
  #mendFinishes(choices: unknown[]): boolean {
    if (!this.#callers) return false;
    let changed = false;
    for (const choice of choices.filter(isObject)) {
      const said = choice.delta ?? choice.message;
      const index = choice.index ?? 0;
      if (isObject(said) && Array.isArray(said.tool_calls) && said.tool_calls.length > 0) this.#callers.add(index);
      if (choice.finish_reason !== "stop" || !this.#callers.has(index)) continue;
      choice.finish_reason = "tool_calls";
      changed = true;
    }
    return changed;
  }

  /** Keeps the usage, and gives the model the name that the client knows. Returns whether that changed it. */
  #note(chunk: JsonObject): boolean {
    if (isObject(chunk.usage)) this.#usage = chunk.usage;
    if (chunk.model === undefined || chunk.model === this.#asked.model) return false;
    chunk.model = this.#asked.model;
    return true;
  }

  #json(status: number, text: string, retryAfterMs: number | null = null): void {
    const head: HeadMessage = { status, content_type: "application/json" };
    if (retryAfterMs !== null) head.retry_after_s = Math.min(Math.ceil(retryAfterMs / 1000), MAX_RETRY_AFTER_S);
    this.#sink.head(head);
    this.#sink.write(text);
  }

  #end(error: string | null): void {
    const assembledSince = this.#assembler && this.firstTokenAt;
    const timing = assembledSince && { assembled_ms: Math.round(performance.now() - assembledSince) };
    this.#sink.end({ error, ...this.tokens, ...timing });
  }
}

// vLLM ends a request with these when it is put to sleep, or fails, in mid-answer.
function checkFinish({ finish_reason: reason }: JsonObject): void {
  if (reason === "abort" || reason === "error") throw brokenReply(`the engine ended it with the reason "${reason}"`);
}

/** Engines open with a chunk that holds only the role. */
function hasToken({ text, delta }: JsonObject): boolean {
  if (!isObject(delta)) return Boolean(text);
  for (const key in delta) {
    const value = delta[key];
    if (key !== "role" && (Array.isArray(value) ? value.length > 0 : value)) return true;
  }
  return false;
}

function countOf(value: unknown): number | null {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= MAX_TOKENS ? value : null;
}
