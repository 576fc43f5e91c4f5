import { z } from "zod";
import { cleanUpRequest, cleanUpResult, diskUse, downloadList, modelFileList } from "./model-files.ts";
import { displayName, modelType } from "./names.ts";

// How an edge looks after a host: what admins want of it, what they can ask it, and what it says of both.

export const MAX_ASSIGNED_MODELS = 64;
export const MAX_LOG_LINES = 200;
export const MAX_LOG_LINE_CHARS = 1000;
const MAX_SOURCE_CHARS = 2000;
const MAX_TIME_MS = 24 * 86_400_000;

const sentence = z.string().max(1000);
const timeOrNever = z.int().min(1000).max(MAX_TIME_MS).nullable();

export const installableEngine = z.enum(["llama.cpp", "vllm"]);
export type InstallableEngine = z.infer<typeof installableEngine>;

/** It becomes part of a URL, a folder's name and a package requirement. */
export const engineVersion = z
  .string()
  .regex(/^(0|[1-9]\d{0,3})(\.(0|[1-9]\d{0,3})){2}$/, "must be a release's three numbers, such as 0.9.0");

/** A model by its source and typed settings. Nothing here can become a command, a flag or a local path. */
export const assignedModel = z.strictObject({
  name: displayName.refine((name) => !name.startsWith("-"), "must not start with a hyphen"),
  source: z
    .string()
    .max(MAX_SOURCE_CHARS)
    .regex(
      /^(hf:\w[\w.-]{0,95}\/\w[\w.-]{0,95}(:\w[\w.-]{0,199})?|https?:\/\/[!-~]+)$/,
      "must be hf:owner/repo[:quant], or the HTTP URL of a .gguf file",
    ),
  sha256: z.hash("sha256", { error: "must be 64 hexadecimal digits" }).optional(),
  engine: installableEngine.optional(),
  type: modelType.extract(["chat", "embedding", "rerank", "transcription"]).optional(),
  gpus: z.int().min(1).max(64).optional(),
  memory_mib: z
    .int()
    .min(1)
    .max(2 ** 30)
    .optional(),
  parallel: z.int().min(1).max(4096).optional(),
  context_length: z
    .int()
    .min(16)
    .max(2 ** 27)
    .optional(),
  pinned: z.boolean().optional(),
  /** Null means never. */
  sleep_after_ms: timeOrNever.optional(),
  idle_timeout_ms: timeOrNever.optional(),
});
export type AssignedModel = z.infer<typeof assignedModel>;

/** All that admins want of one host. Each intent replaces the last. */
export const intent = z.object({
  /** Changes with each edit. A host that sees a new one tries again whatever had failed. */
  revision: z.int().min(0),
  models: z.array(assignedModel).max(MAX_ASSIGNED_MODELS),
  /** An engine that is left out runs the host's own version. */
  engines: z.partialRecord(installableEngine, engineVersion),
});
export type Intent = z.infer<typeof intent>;

export const NO_INTENT: Intent = { revision: 0, models: [], engines: {} };

/** An intent as the tunnel reads it. The agent judges each entry apart, so that a bad one costs only itself. */
export const receivedIntent = intent.extend({
  models: z.array(z.looseObject({ name: displayName })).max(MAX_ASSIGNED_MODELS),
  engines: z.object({ "llama.cpp": z.string().max(200).optional(), vllm: z.string().max(200).optional() }),
});
export type ReceivedIntent = z.infer<typeof receivedIntent>;

export const intentOutcome = z.object({
  kind: z.enum(["model", "engine"]),
  /** The model's name, or the engine's. */
  name: displayName,
  /** `refused` is the host's config saying no; `failed` is work that went wrong. `detail` says why and what to do. */
  state: z.enum(["working", "done", "refused", "failed"]),
  detail: sentence.nullable(),
});
export type IntentOutcome = z.infer<typeof intentOutcome>;

/** Always whole: it replaces the last one. */
export const careReport = z.object({
  agent_version: displayName,
  /** Its devices and engines are stand-ins, as in the demo. */
  simulated: z.boolean(),
  /** What the owner's config lets admins do. */
  allows: z.object({ models: z.boolean(), engines: z.boolean() }),
  /** Of the intent that `outcomes` speak of. */
  revision: z.int().min(0),
  outcomes: z.array(intentOutcome).max(MAX_ASSIGNED_MODELS + installableEngine.options.length),
  /** What the next load of each engine runs. A null version is the owner's own program, found on PATH. */
  engines: z.array(z.object({ engine: installableEngine, version: engineVersion.nullable() })).max(2),
  downloads: downloadList,
  disk: diskUse.nullable(),
  /** Why the config file was last not taken up. Null once it has been. */
  config_error: sentence.nullable(),
});
export type CareReport = z.infer<typeof careReport>;

export const question = z.discriminatedUnion("type", [
  /** The lines of a lane's log after a cursor, or its last lines when there is none. */
  z.object({ type: z.literal("logs"), model: displayName, after: z.int().min(0).nullable() }),
  z.object({ type: z.literal("files") }),
  /** A preview is always answered. Files are deleted only where the config lets admins assign models. */
  z.object({ type: z.literal("cleanup"), request: cleanUpRequest }),
]);
export type Question = z.infer<typeof question>;

export const logPage = z.object({
  lines: z.array(z.string().max(MAX_LOG_LINE_CHARS)).max(MAX_LOG_LINES),
  /** The `after` of the next question. */
  cursor: z.int().min(0),
  /** Lines after the given cursor were dropped before they could be read. */
  gap: z.boolean(),
  /** More lines are there already. */
  more: z.boolean(),
});
export type LogPage = z.infer<typeof logPage>;

/** It has its question's type, or is an error. It always fits in one message of the tunnel. */
export const answer = z.discriminatedUnion("type", [
  logPage.extend({ type: z.literal("logs") }),
  modelFileList.extend({ type: z.literal("files") }),
  cleanUpResult.extend({ type: z.literal("cleanup") }),
  z.object({
    type: z.literal("error"),
    code: z.enum(["not_found", "not_allowed", "busy", "failed"]),
    message: sentence,
  }),
]);
export type Answer = z.infer<typeof answer>;
