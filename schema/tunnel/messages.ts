import { z } from "zod";
import { answer, question, receivedIntent } from "../host-care.ts";
import { hostReport, inventory, laneCommand, MAX_DETAIL_CHARS } from "../host-report.ts";
import { displayName, labels } from "../names.ts";
import { MAX_CONTENT_CHARS } from "../request-record.ts";
import { EVENT_STREAM } from "../sse.ts";
import { MAX_REQUEST_BYTES } from "./protocol.ts";

// Unknown fields are dropped, so that either end can add one without a new protocol version.

export const MAX_TOKENS = 1e9;
export const MAX_IMAGES = 1000;
export const MAX_AUDIO_SECONDS = 1e6;
/** One more than a record holds, so that it can tell that the text was cut. */
export const MAX_KEPT_TEXT_CHARS = MAX_CONTENT_CHARS + 1;
export const MAX_ERROR_EVENT_CHARS = 64 * 1024;
export const MAX_COMPLETION_ID_CHARS = 200;
export const MAX_OVERLAP_CHARS = 256;

const tokens = z.int().min(0).max(MAX_TOKENS);
const elapsedMs = z.int().min(0).max(1e9);
const requestId = z.string().regex(/^[\w-]{1,64}$/);

export const joinRequest = z.object({ name: displayName });
export const joinReply = z.object({ provider_id: z.string(), credential: z.string() });
export type JoinReply = z.infer<typeof joinReply>;

/**
 * The only paths under an engine's `/v1` that the tunnel can reach. The last is the agent's own: it takes a chat request
 * and gives `{input_tokens}`, by whichever route the engine has for that.
 */
export const engineRoute = z.enum([
  "/chat/completions",
  "/completions",
  "/embeddings",
  "/rerank",
  "/audio/transcriptions",
  "/audio/speech",
  "/images/generations",
  "/images/edits",
  "/count_tokens",
]);
export type EngineRoute = z.infer<typeof engineRoute>;

export const TRACEPARENT = /^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/;

/** What each chunk of a completion calls it. */
const completion = z.object({ id: z.string().max(MAX_COMPLETION_ID_CHARS).optional(), created: z.number().optional() });
export type Completion = z.infer<typeof completion>;

/** The start of an answer, which another lane made. The request's last message or its prompt ends with that text. */
const begun = z.object({
  completion,
  tokens,
  /** White space that the client has had too. The request leaves it out, since an engine derails after it. */
  overlap: z.string().max(MAX_OVERLAP_CHARS),
});
export type Begun = z.infer<typeof begun>;

export const openMessage = z.object({
  model: displayName,
  route: engineRoute,
  body_bytes: z.int().min(1).max(MAX_REQUEST_BYTES),
  /** The content type of a body that is a form. Any other body is JSON. */
  form_type: z
    .string()
    .regex(/^multipart\/form-data; boundary="[\w'()+,./:=? -]{1,70}"$/)
    .optional(),
  /** An output limit beyond the context is to be lowered, not refused. */
  cap_max_tokens: z.boolean().optional(),
  /** The record is to hold the reply's text. */
  keep_text: z.boolean().optional(),
  /** If this stream breaks, another lane may go on with it: send its text too, and no error event. */
  hands_over: z.boolean().optional(),
  continues: begun.optional(),
  /** The only headers that reach an engine. */
  headers: z.object({
    "x-request-id": requestId,
    traceparent: z.string().regex(TRACEPARENT).optional(),
  }),
});
export type OpenMessage = z.infer<typeof openMessage>;

/** A host chooses from a list, so that it cannot serve a page or a redirect from the edge's origin. */
export const headMessage = z.object({
  status: z.union([z.literal(200), z.int().min(400).max(599)]),
  content_type: z.enum([
    "application/json",
    EVENT_STREAM,
    "application/octet-stream",
    "text/plain; charset=utf-8",
    "text/vtt; charset=utf-8",
    "audio/mpeg",
    "audio/wav",
    "audio/ogg",
    "audio/opus",
    "audio/aac",
    "audio/flac",
    "audio/pcm",
  ]),
  retry_after_s: z.int().min(0).max(86_400).optional(),
  /** Of a stream that `hands_over`. */
  completion: completion.optional(),
});
export type HeadMessage = z.infer<typeof headMessage>;

/** Whether another deployment is to try. An external server answers 404 when it lacks the model. */
export function isRetried(status: number): boolean {
  return status >= 500 || status === 429 || status === 408 || status === 404;
}

export const usage = z.object({
  prompt_tokens: tokens,
  completion_tokens: tokens,
  /** Of the prompt's tokens. */
  cached_tokens: tokens.optional(),
  images: z.int().min(0).max(MAX_IMAGES).optional(),
  audio_seconds: z.number().min(0).max(MAX_AUDIO_SECONDS).optional(),
  /** The engine did not give these figures itself. */
  estimated: z.boolean().optional(),
});
export type Usage = z.infer<typeof usage>;

export const endMessage = usage.extend({
  /** Why the request did not complete. The reply has already said so, unless `error_event` is given. */
  error: z.string().max(MAX_DETAIL_CHARS).nullable(),
  /** For a stream that `hands_over`: the data of the event that ends it, should no other lane go on with it. */
  error_event: z.string().max(MAX_ERROR_EVENT_CHARS).optional(),
  /** For a reply that was put together from a stream: how long after its first token it was sent. */
  assembled_ms: z.int().min(0).optional(),
  /** The start of the reply's text, for a request with `keep_text`. */
  text: z.string().max(MAX_KEPT_TEXT_CHARS).optional(),
});
export type EndMessage = z.infer<typeof endMessage>;

/** A request's end, as an agent keeps it until its record is safe. Times are from its `open`. */
export const receipt = z.object({
  id: requestId,
  voucher: z.base64(),
  status: z.int().min(200).max(599),
  end: endMessage,
  first_token_ms: elapsedMs.nullable(),
  duration_ms: elapsedMs,
});
export type Receipt = z.infer<typeof receipt>;

export const agentMessage = z.discriminatedUnion("type", [
  z.object({ type: z.literal("inventory"), labels, inventory }),
  z.object({ type: z.literal("report"), report: hostReport }),
  z.object({ type: z.literal("answer"), id: z.int(), answer }),
  /** One that was not released in an earlier session. */
  z.object({ type: z.literal("receipt"), receipt }),
]);
export type AgentMessage = z.infer<typeof agentMessage>;

export const coordinatorMessage = z.discriminatedUnion("type", [
  /** The first of a session: send the inventory, and any receipts. */
  z.object({ type: z.literal("sync") }),
  z.object({ type: z.literal("command"), command: laneCommand }),
  z.object({ type: z.literal("intent"), intent: receivedIntent }),
  z.object({ type: z.literal("question"), id: z.int(), question }),
  /** These requests' receipts are no longer needed. */
  z.object({ type: z.literal("release"), ids: z.array(z.string()) }),
]);
export type CoordinatorMessage = z.infer<typeof coordinatorMessage>;
