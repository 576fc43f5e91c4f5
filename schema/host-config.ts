import { z } from "zod";
import { MAX_DEVICES_PER_HOST, MAX_MODELS_PER_HOST, MAX_PARALLEL } from "./host-report.ts";
import { displayName, engineName, labels, modelType } from "./names.ts";
import { durationMs, sizeMib } from "./units.ts";

const text = z.union([z.string(), z.number(), z.boolean()]).transform(String);
const durationOrNever = z.union([z.literal("never").transform(() => null), durationMs]);

export const modelConfig = z.strictObject({
  name: displayName,
  engine: engineName.optional(),
  type: modelType.default("chat"),
  source: z.string().min(1).optional(),
  sha256: z.hash("sha256").optional(),
  url: z.url({ protocol: /^https?$/ }).optional(),
  upstream_model: displayName.optional(),
  /** The environment variable that holds an external server's key. */
  api_key_env: z.string().min(1).optional(),
  gpus: z.int().min(1).max(MAX_DEVICES_PER_HOST).default(1),
  memory: sizeMib.optional(),
  parallel: z.int().min(1).max(MAX_PARALLEL).optional(),
  /** Tokens per request. */
  context_length: z.int().min(16).optional(),
  pinned: z.boolean().default(false),
  sleep_after: durationOrNever.prefault("5m"),
  idle_timeout: durationOrNever.prefault("30m"),
  start_timeout: durationMs.prefault("15m"),
  args: z.array(text).default([]),
  env: z.record(z.string(), text).default({}),
});
/** Sizes are in MiB and durations in ms. A local `source` is an absolute path once the config has been read. */
export type ModelConfig = z.infer<typeof modelConfig>;

export const hostConfig = z.strictObject({
  name: displayName.optional(),
  labels: labels.default({}),
  memory_limit: sizeMib.optional(),
  /** Origins from which engines may fetch a request's images and audio. `data:` URLs are always taken. */
  media_origins: z.array(z.url({ protocol: /^https?$/ })).default([]),
  models: z.array(modelConfig).max(MAX_MODELS_PER_HOST).default([]),
});
export type HostConfig = z.infer<typeof hostConfig>;
