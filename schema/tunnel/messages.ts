import { z } from "zod";
import { hostReport, inventory, laneCommand, MAX_DETAIL_CHARS } from "../host-report.ts";
import { displayName, labels } from "../names.ts";
import { EVENT_STREAM } from "../sse.ts";
import { MAX_REQUEST_BYTES } from "./protocol.ts";

// Unknown fields are dropped, so that either end can add one without a new protocol version.

export const joinRequest = z.object({ name: displayName });
export const joinReply = z.object({ provider_id: z.string(), credential: z.string() });
export type JoinReply = z.infer<typeof joinReply>;

export const agentMessage = z.discriminatedUnion("type", [
  z.object({ type: z.literal("inventory"), labels, inventory }),
  z.object({ type: z.literal("report"), report: hostReport }),
]);
export type AgentMessage = z.infer<typeof agentMessage>;

export const coordinatorMessage = z.discriminatedUnion("type", [
  /** The coordinator has lost its memory: drop every stream and send the inventory. */
  z.object({ type: z.literal("sync") }),
  z.object({ type: z.literal("command"), command: laneCommand }),
]);
export type CoordinatorMessage = z.infer<typeof coordinatorMessage>;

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
  /** The only headers that reach an engine. */
  headers: z.object({
    "x-request-id": z.string().regex(/^[\w-]{1,64}$/),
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
});
export type HeadMessage = z.infer<typeof headMessage>;

const tokens = z.int().min(0).max(1e9);

export const endMessage = z.object({
  /** Why the request did not complete. The reply has already said so. */
  error: z.string().max(MAX_DETAIL_CHARS).nullable(),
  prompt_tokens: tokens,
  completion_tokens: tokens,
  /** For a reply that was put together from a stream: how long after its first token it was sent. */
  assembled_ms: z.int().min(0).optional(),
});
export type EndMessage = z.infer<typeof endMessage>;
