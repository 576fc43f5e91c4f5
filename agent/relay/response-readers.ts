import { StringDecoder } from "node:string_decoder";
import { z } from "zod";
import { ApiError } from "../../schema/api-error.ts";
import { isObject, type JsonObject, parseObject } from "../../schema/json.ts";
import type { Answer } from "../../schema/reply/answer.ts";
import { brokenReply, engineError, webPage } from "../../schema/reply/engine-error.ts";
import { ReplyReader, type ResponseHead } from "../../schema/reply/reply-reader.ts";
import { canStream } from "../../schema/reply/reply-shape.ts";
import { EVENT_STREAM } from "../../schema/sse.ts";
import { MIB } from "../../schema/units.ts";
import type { ClientRequest } from "./client-request.ts";
import type { ResponseReader } from "./engine-call.ts";
import { meterFor } from "./media-meter.ts";
import { PassedReply } from "./passed-reply.ts";
import type { ReplySender } from "./reply-sender.ts";
import { rankedReply } from "./rerank.ts";
import { shortenEmbeddings } from "./shorten-embeddings.ts";
import { type TextFormat, textFormat, transcriptAs } from "./transcript.ts";

const MAX_COLLECTED_MIB = 64;

const tokens = z.int().min(0);
const tokenCount = z.union([
  z.object({ input_tokens: tokens }),
  z.object({ count: tokens }).transform(({ count }) => ({ input_tokens: count })),
]);

export interface Reply {
  answer: Answer;
  sender: ReplySender;
}

/** Chooses how a response is read: as a completion, as bytes to pass on, or whole so that it can be rewritten. */
export function readerFor(request: ClientRequest, head: ResponseHead, reply: Reply, streams: boolean): ResponseReader {
  const { route, fields } = request;
  const { answer, sender } = reply;
  if (route === "/count_tokens" && head.status === 404) return collected(() => refuseCount(request.model));
  if (canStream(route) || head.status !== 200) return answerReader(answer, head, streams);

  const rewritten = (rewrite: (json: unknown) => JsonObject): ResponseReader =>
    collected((text) => answer.whole(JSON.stringify(rewrite(parseReply(text)))));
  const { dimensions } = fields;
  if (route === "/count_tokens") return rewritten(countOf);
  if (route === "/rerank") return rewritten((json) => ({ model: request.model, ...rankedReply(json, fields) }));
  if (route === "/embeddings" && typeof dimensions === "number" && dimensions >= 1) {
    return rewritten((json) => shortenEmbeddings(json, Math.floor(dimensions)));
  }
  const format = textFormat(request);
  if (format && !head.contentType.includes(EVENT_STREAM)) {
    return collected((text) => {
      answer.tally.note(parseObject(text) ?? {});
      sendTranscript(reply, format, transcriptAs(format, text, head.contentType));
    });
  }
  return passes(request, head.contentType)
    ? new PassedReply(sender, head.contentType, meterFor(route))
    : answerReader(answer, head, false);
}

export function answerReader(answer: Answer, head: ResponseHead, askedForStream: boolean): ResponseReader {
  const reader = new ReplyReader(answer, head, askedForStream);
  const decoder = new StringDecoder("utf8");
  return {
    feed: (bytes) => reader.feed(decoder.write(bytes)),
    end: () => reader.end(),
    cut: (cause) => reader.cut(cause),
  };
}

/** What does not pass is read as JSON, which finds an error or a web page that came with a 200. */
function passes({ route }: ClientRequest, contentType: string): boolean {
  if (route === "/embeddings") return false;
  if (contentType.includes(EVENT_STREAM)) return true;
  if (route === "/audio/speech") return !/json|html/.test(contentType);
  // Images are JSON of many megabytes, with nothing in it to change.
  return route !== "/audio/transcriptions" && contentType.includes("json");
}

function collected(finish: (text: string) => void): ResponseReader {
  const parts: Buffer[] = [];
  let bytes = 0;
  return {
    feed(part) {
      bytes += part.length;
      if (bytes > MAX_COLLECTED_MIB * MIB) throw brokenReply(`it is over ${MAX_COLLECTED_MIB} MiB`);
      parts.push(part);
      return false;
    },
    end: () => finish(Buffer.concat(parts.splice(0)).toString()),
    cut(cause) {
      throw brokenReply(cause);
    },
  };
}

function parseReply(text: string): unknown {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw /^\s*</.test(text) ? webPage() : brokenReply("the engine's answer is not JSON");
  }
  if (isObject(json) && json.error) throw engineError(text, null);
  return json;
}

function countOf(json: unknown): JsonObject {
  const count = tokenCount.safeParse(json).data;
  if (!count) throw brokenReply("the engine's answer holds no count");
  return count;
}

function refuseCount(model: string): never {
  throw new ApiError(501, "count_not_supported", `The engine of ${model} is of a version that cannot count tokens.`);
}

function sendTranscript({ answer, sender }: Reply, format: TextFormat, text: string): void {
  sender.head({ status: 200, content_type: `text/${format === "vtt" ? "vtt" : "plain"}; charset=utf-8` });
  sender.write(text);
  sender.end({ error: null, ...answer.tally.usage });
}
