import type { ApiError } from "../../schema/api-error.ts";
import { MAX_DETAIL_CHARS } from "../../schema/host-report.ts";
import { brokenReply } from "../../schema/reply/engine-error.ts";
import { NO_USAGE } from "../../schema/reply/tally.ts";
import { dataEvent, EVENT_STREAM } from "../../schema/sse.ts";
import type { HeadMessage } from "../../schema/tunnel/messages.ts";
import { MIB } from "../../schema/units.ts";
import type { ResponseReader } from "./engine-call.ts";
import type { Meter } from "./media-meter.ts";
import type { ReplySender } from "./reply-sender.ts";

/** Nothing is held, so this only ends a server that never stops: it is over three hours of speech as WAV. */
const MAX_PASSED_MIB = 512;

const TUNNEL_TYPES: [RegExp, HeadMessage["content_type"]][] = [
  [/^application\/json/, "application/json"],
  [/^text\/event-stream/, EVENT_STREAM],
  [/^audio\/(x-)?(mpeg|mp3)/, "audio/mpeg"],
  [/^audio\/(x-|vnd\.)?wav/, "audio/wav"],
  [/^(audio|application)\/ogg/, "audio/ogg"],
  [/^audio\/opus/, "audio/opus"],
  [/^audio\/(x-)?aac/, "audio/aac"],
  [/^audio\/(x-)?flac/, "audio/flac"],
  [/^audio\/(x-)?pcm/, "audio/pcm"],
];

/** Sends a response's bytes on as they come, unread. */
export class PassedReply implements ResponseReader {
  readonly #sender: ReplySender;
  readonly #contentType: HeadMessage["content_type"];
  readonly #meter: Meter;
  #bytes = 0;

  constructor(sender: ReplySender, contentType: string, meter: Meter) {
    this.#meter = meter;
    this.#sender = sender;
    const type = contentType.toLowerCase();
    this.#contentType = TUNNEL_TYPES.find(([pattern]) => pattern.test(type))?.[1] ?? "application/octet-stream";
  }

  feed(bytes: Buffer): boolean {
    if (bytes.length === 0) return false;
    this.#bytes += bytes.length;
    if (this.#bytes > MAX_PASSED_MIB * MIB) throw brokenReply(`it is over ${MAX_PASSED_MIB} MiB`);
    if (!this.#sender.started) this.#sender.head({ status: 200, content_type: this.#contentType });
    this.#meter.feed(bytes);
    this.#sender.writeBytes(bytes);
    return false;
  }

  end(): void {
    if (this.#bytes === 0) throw brokenReply("the engine sent nothing");
    this.#sender.end({ error: null, ...NO_USAGE, ...this.#meter.usage() });
  }

  cut(cause: string): void {
    throw brokenReply(cause);
  }
}

/** Once it has begun. Only events have a place for an error: anything else the coordinator must cut off. */
export function failPassedReply(sender: ReplySender, error: ApiError): void {
  if (sender.sendsEvents) sender.write(`\n\n${dataEvent(JSON.stringify(error))}`);
  sender.end({ error: error.message.slice(0, MAX_DETAIL_CHARS), ...NO_USAGE });
}
