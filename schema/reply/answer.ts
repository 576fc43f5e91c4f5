import type { ApiError } from "../api-error.ts";
import { MAX_DETAIL_CHARS } from "../host-report.ts";
import { isObject, type JsonObject, parseObject } from "../json.ts";
import { dataEvent, EVENT_STREAM, KEEP_ALIVE_COMMENT } from "../sse.ts";
import { type EndMessage, type HeadMessage, MAX_ERROR_EVENT_CHARS, type Usage } from "../tunnel/messages.ts";
import type { Progress } from "../tunnel/progress.ts";
import { MIB } from "../units.ts";
import { Assembler, asChunk } from "./assembler.ts";
import { brokenReply, engineError } from "./engine-error.ts";
import type { ReplyShape } from "./reply-shape.ts";
import { Splice } from "./splice.ts";
import { type Asked, Tally } from "./tally.ts";

export const DONE = "[DONE]";

/** Events without a token are held back, up to this much, so that an early failure keeps a real status. */
const MAX_HELD_CHARS = 16 * 1024;
const MAX_ASSEMBLED_CHARS = 128 * MIB;
const MAX_RETRY_AFTER_S = 86_400;

/** Where a reply goes: `head` once, then any number of writes, then `end`. */
export interface ReplySink {
  readonly started: boolean;
  /** The client is behind. */
  readonly blocked: boolean;
  head(head: HeadMessage): void;
  /** `progress` comes with whole events of a completion. */
  write(text: string, progress?: Progress): void;
  end(end: EndMessage): void;
}

/** What the client is told: the engine's chunks as a stream or added up, or an error. It never invents a finish. */
export class Answer {
  /** When the first token came, on the clock of `performance.now()`. */
  firstTokenAt: number | null = null;
  /** Makes an error of the text in which the other side told of one. */
  readonly readError: typeof engineError;
  readonly tally: Tally;
  readonly #asked: Asked;
  readonly #splice: Splice | null;
  readonly #sink: ReplySink;
  /** For each choice, whether it has finished. */
  readonly #finished = new Map<unknown, boolean>();
  /** The choices that have called a tool, kept only for a request that names one. */
  #callers: Set<unknown> | null = null;
  #assembler: Assembler | null = null;
  #assembledChars = 0;
  #request: ReplyShape = { stream: false, wantsUsage: false };
  #unsent = "";
  #quiet = false;

  constructor(asked: Asked, sink: ReplySink, readError: typeof engineError = engineError) {
    this.readError = readError;
    this.#asked = asked;
    this.#sink = sink;
    this.tally = new Tally(asked);
    this.#splice = asked.continues ? new Splice(asked.continues) : null;
  }

  get finished(): boolean {
    return this.#finished.size > 0 && ![...this.#finished.values()].includes(false);
  }

  get tokens(): Pick<Usage, "prompt_tokens" | "completion_tokens"> {
    const { prompt_tokens, completion_tokens } = this.tally.usage;
    return { prompt_tokens, completion_tokens };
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
    if (this.#splice?.fit(chunk) === false) return;
    let changed = this.#note(chunk) || data.includes("\n") || this.#splice !== null;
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
    if (this.#unsent.length >= MAX_HELD_CHARS) this.flush();
  }

  /** Call after the events of one read, so that they travel together. */
  flush(): void {
    if (this.#unsent === "" || (this.firstTokenAt === null && this.#unsent.length < MAX_HELD_CHARS)) return;
    if (!this.#sink.started) this.#sink.head({ status: 200, content_type: EVENT_STREAM, ...this.tally.naming });
    this.#write();
    this.#quiet = false;
  }

  /** Call at intervals. Only whole events are ever written, so a comment cannot land inside one. */
  keepAlive(): void {
    if (this.#quiet && this.#sink.started && !this.#sink.blocked) {
      this.#unsent += KEEP_ALIVE_COMMENT;
      this.#write();
    }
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
    const text = JSON.stringify(error);
    const withheld = this.#sink.started && this.#asked.hands_over && text.length <= MAX_ERROR_EVENT_CHARS;
    if (!this.#sink.started) this.#json(error.status, text, error.retryAfterMs);
    else if (!withheld) this.#sink.write(dataEvent(text));
    this.#end(error.message.slice(0, MAX_DETAIL_CHARS), withheld ? text : undefined);
  }

  #write(): void {
    this.#sink.write(this.#unsent, this.tally.takeProgress());
    this.#unsent = "";
  }

  #follow(choice: JsonObject): void {
    checkFinish(choice);
    const index = choice.index ?? 0;
    const finishes = Boolean(choice.finish_reason);
    if (finishes || !this.#finished.has(index)) this.#finished.set(index, finishes);
    if (this.tally.count(choice) || finishes) this.firstTokenAt ??= performance.now();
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

  /** Tallies a chunk or a reply, and gives the model the name that the client knows. Returns whether that changed it. */
  #note(chunk: JsonObject): boolean {
    this.tally.note(chunk);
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

  #end(error: string | null, error_event?: string): void {
    const assembledSince = this.#assembler && this.firstTokenAt;
    const timing = assembledSince && { assembled_ms: Math.round(performance.now() - assembledSince) };
    this.#sink.end({ error, error_event, ...this.tally.usage, text: this.tally.text, ...timing });
  }
}

// vLLM ends a request with these when it is put to sleep, or fails, in mid-answer.
function checkFinish({ finish_reason: reason }: JsonObject): void {
  if (reason === "abort" || reason === "error") throw brokenReply(`the engine ended it with the reason "${reason}"`);
}
