import type { CloudTarget } from "../../coordinator/index.ts";
import { ApiError, CLIENT_GONE } from "../../schema/api-error.ts";
import { Answer } from "../../schema/reply/answer.ts";
import { asReplyError, brokenReply } from "../../schema/reply/engine-error.ts";
import { ReplyReader } from "../../schema/reply/reply-reader.ts";
import { replyShape } from "../../schema/reply/reply-shape.ts";
import { KEEP_ALIVE_MS } from "../../schema/sse.ts";
import type { EngineRoute, HeadMessage } from "../../schema/tunnel/messages.ts";
import { MIB } from "../../schema/units.ts";
import type { ClientReply } from "./client-reply.ts";
import { CloudError, cloudError } from "./cloud-error.ts";
import { type FetchTerms, fetchUpstream } from "./fetch-upstream.ts";
import { fileTypeOf } from "./file-type.ts";
import { exhaustedMs, restMsOf } from "./rate-limits.ts";
import { type CloudContent, upstreamRequest } from "./upstream-request.ts";

const MINUTE_MS = 60_000;
/** A reasoning model can think for minutes before its first token, and an unstreamed one is silent to the end. */
const MAX_SILENCE_MS = { streamed: 5 * MINUTE_MS, unstreamed: 10 * MINUTE_MS };
const STALLED_READER_MS = MINUTE_MS;
/** The backstop for a client whose leaving went unnoticed. */
const MAX_RUNNING_MS = 120 * MINUTE_MS;
/** It is held as text and as objects, in an isolate that has 128 MB for all its requests. */
const MAX_UNSTREAMED_BYTES = 16 * MIB;
/** How long a cloud may take to end its response after the last event, so that the connection can be reused. */
const LINGER_MS = 1000;
const CONNECTION_LOST = "the connection to the cloud was lost";

export interface AttemptTerms extends Omit<FetchTerms, "signal">, CloudContent {
  model: string;
  route: EngineRoute;
  keep_text?: boolean;
}

/** One call to a cloud, with one key. After a complete answer, the owner must call `close`. */
export class Attempt {
  readonly answer: Answer;
  /** The response's status, once it has come. */
  status: number | null = null;
  /** Set when the response said that the key's allowance is used up. */
  exhaustedMs: number | null = null;
  readonly #target: CloudTarget;
  readonly #terms: AttemptTerms;
  readonly #reply: ClientReply;
  readonly #streams: boolean;
  readonly #aborter = new AbortController();
  readonly #startedAt = Date.now();
  #progressAt = this.#startedAt;
  #restMs: number | null = null;
  #stopped: ApiError | null = null;
  #body: ReadableStreamDefaultReader<Uint8Array> | undefined;

  constructor(target: CloudTarget, terms: AttemptTerms, reply: ClientReply) {
    this.#target = target;
    this.#terms = terms;
    this.#reply = reply;
    const shape = replyShape(terms.route, terms.fields);
    this.#streams = shape.stream;
    this.answer = new Answer(terms, reply, (text, status) =>
      cloudError(text, status, { name: terms.name, target, restMs: this.#restMs }),
    );
    this.answer.shapeFor(shape);
  }

  /** Null once the answer is complete. An error has not been told to the client, since another key may yet serve. */
  async run(): Promise<ApiError | null> {
    const tending = setInterval(() => this.#tend(), KEEP_ALIVE_MS);
    try {
      const request = upstreamRequest(this.#target, this.#terms.route, this.#terms);
      await this.#read(await fetchUpstream(request, { ...this.#terms, signal: this.#aborter.signal }));
      return null;
    } catch (error) {
      this.#aborter.abort();
      return this.#stopped ?? asReplyError(error);
    } finally {
      clearInterval(tending);
    }
  }

  /** Hangs up on the cloud at once, and makes `run` give `reason`. */
  stop(reason: ApiError): void {
    this.#stopped ??= reason;
    this.#aborter.abort();
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => this.#aborter.abort(), LINGER_MS);
    const last = await this.#body?.read().catch(() => {});
    clearTimeout(timer);
    if (!last?.done) this.#aborter.abort();
  }

  async #read({ status, headers, body }: Response): Promise<void> {
    this.status = status;
    this.exhaustedMs = exhaustedMs(headers);
    this.#restMs = restMsOf(headers, Date.now());
    this.#body = body?.getReader();
    const contentType = headers.get("content-type") ?? "";
    const fileType = status === 200 ? fileTypeOf(this.#terms.route, contentType) : null;
    if (fileType) return this.#relayFile(fileType);
    const reader = new ReplyReader(this.answer, { status, contentType }, this.#streams);
    const decoder = new TextDecoder();
    for (let readBytes = 0; ; ) {
      this.#progressAt = Date.now();
      const read = await this.#body?.read().catch(() => null);
      if (this.#stopped) throw this.#stopped;
      if (read === null) return reader.cut(CONNECTION_LOST);
      if (!read || read.done) return reader.end();
      readBytes += read.value.length;
      if (readBytes > MAX_UNSTREAMED_BYTES && !this.#reply.started) throw this.#tooLong();
      if (reader.feed(decoder.decode(read.value, { stream: true }))) return;
      if (!this.#reply.blocked) continue;
      this.#progressAt = Date.now();
      await this.#reply.drained(this.#aborter.signal);
    }
  }

  /** The reply begins with its first byte, so that another provider may try until then. */
  async #relayFile(content_type: HeadMessage["content_type"]): Promise<void> {
    for (;;) {
      this.#progressAt = Date.now();
      const read = await this.#body?.read().catch(() => null);
      if (this.#stopped) throw this.#stopped;
      if (read === null) throw brokenReply(CONNECTION_LOST);
      const bytes = read?.value;
      if (!this.#reply.started) {
        // A transcript of silence is empty, but speech never is.
        if (!bytes && this.#terms.route === "/audio/speech") throw brokenReply("the cloud sent nothing");
        this.#reply.head({ status: 200, content_type });
      }
      if (!bytes) return this.#reply.end();
      this.#reply.writeFile(bytes);
      this.#progressAt = Date.now();
      if (this.#reply.blocked) await this.#reply.drained(this.#aborter.signal);
    }
  }

  #tend(): void {
    const now = Date.now();
    const idleMs = now - this.#progressAt;
    const maxSilenceMs = MAX_SILENCE_MS[this.#streams ? "streamed" : "unstreamed"];
    if (now - this.#startedAt > MAX_RUNNING_MS) {
      const message = "The request ran for more than two hours, and was ended.";
      this.stop(new CloudError(504, "request_timeout", message, { kind: "blameless" }));
    } else if (this.#reply.blocked) {
      if (idleMs >= STALLED_READER_MS)
        this.stop(new ApiError(CLIENT_GONE, "client_stalled", "The client stopped reading."));
    } else if (idleMs >= maxSilenceMs) {
      const message = `The cloud "${this.#terms.name}" sent nothing for ${maxSilenceMs / MINUTE_MS} minutes.`;
      this.stop(new CloudError(504, "cloud_silent", message, { kind: "failed" }));
    } else if (!this.#reply.isFile) {
      this.answer.keepAlive();
    }
  }

  #tooLong(): CloudError {
    const message = `The reply is over ${MAX_UNSTREAMED_BYTES / MIB} MiB. Ask for a stream, or for less at a time.`;
    return new CloudError(502, "reply_too_large", message, { kind: "blameless" });
  }
}
