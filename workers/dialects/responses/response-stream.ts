import { isObject, type JsonObject } from "../../../schema/json.ts";
import { brokenReply } from "../../../schema/reply/engine-error.ts";
import type { Stamp, StreamConverter, WireError } from "../dialect.ts";
import { choiceOf, objectOf } from "../read-choice.ts";
import { Silence } from "../silence.ts";
import { EventWriter } from "./event-writer.ts";
import { mapError } from "./map-error.ts";
import { mapUsage } from "./map-usage.ts";
import { Output } from "./output.ts";
import type { ToolNames } from "./tool-names.ts";

const INCOMPLETE = new Map<unknown, string>([
  ["length", "max_output_tokens"],
  ["content_filter", "content_filter"],
]);

/** One response, from `response.created` to its last event. */
export class ResponseStream implements StreamConverter {
  readonly #events = new EventWriter();
  readonly #output: Output;
  readonly #settings: JsonObject;
  readonly #stamp: Stamp;
  readonly #silence: Silence;
  readonly #key: string;
  #started = false;
  #model: unknown = null;
  #finishReason: unknown = null;
  #usage: JsonObject | null = null;

  /** `settings` are the request's fields that a response repeats. */
  constructor(settings: JsonObject, tools: ToolNames, stamp: Stamp) {
    this.#settings = settings;
    this.#stamp = stamp;
    this.#silence = new Silence(stamp);
    this.#key = stamp.id.replace(/^req_/, "");
    this.#output = new Output(this.#events, tools, this.#key);
  }

  chunk(chunk: JsonObject): string {
    this.#model ||= chunk.model;
    if (!this.#started) this.#start();
    if (isObject(chunk.usage)) this.#usage = chunk.usage;
    const choice = choiceOf(chunk);
    this.#output.add(objectOf(choice.delta));
    this.#finishReason = choice.finish_reason || this.#finishReason;
    const sent = this.#events.take();
    return this.#silence.tooLongAfter(sent) ? this.keepAlive() : sent;
  }

  end(): string {
    if (!this.#finishReason) throw brokenReply("the engine gave no finish reason");
    const response = this.finished();
    this.#events.write(`response.${response.status}`, { response });
    return this.#events.take();
  }

  /** Open items are left open: a client runs a call as soon as it is done. */
  fail(error: WireError): string {
    if (!this.#started) this.#start();
    this.#events.write("response.failed", { response: this.failed(error) });
    return this.#events.take();
  }

  /** A second `response.in_progress` would not do: the official client takes it for the whole response so far. */
  keepAlive(): string {
    if (this.#started) this.#events.write("keepalive", {});
    else this.#start();
    return this.#events.take();
  }

  /** Closes the output, and gives the response. */
  finished(): JsonObject {
    const reason = INCOMPLETE.get(this.#finishReason);
    this.#output.close(reason !== undefined);
    if (reason) return this.#response({ status: "incomplete", incomplete_details: { reason } });
    return this.#response({ status: "completed", completed_at: seconds(this.#stamp.now()) });
  }

  failed(error: WireError): JsonObject {
    return this.#response({ status: "failed", error: mapError(error) });
  }

  #start(): void {
    this.#started = true;
    const response = this.#response({ status: "in_progress" });
    this.#events.write("response.created", { response });
    this.#events.write("response.in_progress", { response });
  }

  #response(outcome: JsonObject): JsonObject {
    return {
      id: `resp_${this.#key}`,
      object: "response",
      created_at: seconds(this.#stamp.arrivedMs),
      error: null,
      incomplete_details: null,
      ...outcome,
      ...this.#settings,
      model: this.#model || this.#settings.model,
      output: this.#output.snapshot(),
      usage: this.#usage && mapUsage(this.#usage),
    };
  }
}

function seconds(ms: number): number {
  return Math.floor(ms / 1000);
}
