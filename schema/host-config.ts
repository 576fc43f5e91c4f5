import { z } from "zod";
import { routePaths, serverPath, templateFaults } from "./command-config.ts";
import type { KeyPath } from "./faults.ts";
import { MAX_DEVICES_PER_HOST, MAX_MODELS_PER_HOST, MAX_PARALLEL } from "./host-report.ts";
import { modelFileKeys, modelSourceKeys } from "./model-files.ts";
import { displayName, engineName, labels, modelType } from "./names.ts";
import { durationMs, durationMsOrNever, sizeMib } from "./units.ts";

const MAX_TEXT_CHARS = 65_536;
const MAX_ARGS = 256;
const MAX_ORIGINS = 64;
const MAX_CONTEXT_TOKENS = 2 ** 27;

const HUB_SOURCE = /^hf:(\w[\w.-]{0,95}\/\w[\w.-]{0,95})(?::(\w[\w.-]{0,199}))?$/;

export type ModelSource =
  | { kind: "hub"; repo: string; quant: string | undefined }
  | { kind: "url"; url: string }
  | { kind: "local"; path: string };

/** Null for text that is neither a path nor a well-formed `hf:` or HTTP source. */
export function parseSource(source: string): ModelSource | null {
  const [, repo, quant] = HUB_SOURCE.exec(source) ?? [];
  if (repo) return { kind: "hub", repo, quant };
  if (/^https?:\/\//i.test(source)) return httpUrl.safeParse(source).success ? { kind: "url", url: source } : null;
  return /^(hf:|[a-z][a-z\d+.-]*:\/\/)|\0/i.test(source) ? null : { kind: "local", path: source };
}

const httpUrl = z.url({ protocol: /^https?$/, error: "must be a URL that starts with http:// or https://" });
const variableName = z.string().regex(/^[A-Za-z_]\w*$/, "must be the name of an environment variable, such as MY_KEY");
const text = z
  .union([z.string(), z.number(), z.boolean()], "must be text; put it in quotes")
  .transform(String)
  .pipe(
    z
      .string()
      .max(MAX_TEXT_CHARS)
      .regex(/^[^\0]*$/, "must not hold a NUL character"),
  );
const source = z
  .string()
  .min(1)
  .max(MAX_TEXT_CHARS)
  .refine((value) => parseSource(value) !== null, "must be a path, an HTTP URL or hf:owner/repo[:quant]");

const modelFields = z.strictObject({
  name: displayName,
  engine: engineName.optional(),
  type: modelType.default("chat"),
  source: source.optional(),
  sha256: z.hash("sha256", { error: "must be 64 hexadecimal digits" }).toLowerCase().optional(),
  ...modelSourceKeys,
  url: httpUrl.optional(),
  upstream_model: displayName.optional(),
  /** The environment variable that holds an external server's key. */
  api_key_env: variableName.optional(),
  /** Whether the server takes `continue_final_message`, so that it can finish an answer that broke off elsewhere. */
  continues_messages: z.boolean().optional(),
  /** A program and its arguments, with placeholders. */
  command: z
    .array(text, 'must be a list of words, which no shell reads, such as [my-server, --port, "{port}"]')
    .min(1)
    .max(MAX_ARGS)
    .optional(),
  cwd: text.optional(),
  health_path: serverPath.optional(),
  routes: routePaths.optional(),
  gpus: z.int().min(1).max(MAX_DEVICES_PER_HOST).default(1),
  memory: sizeMib.optional(),
  parallel: z.int().min(1).max(MAX_PARALLEL).optional(),
  /** Tokens per request. */
  context_length: z.int().min(16).max(MAX_CONTEXT_TOKENS).optional(),
  pinned: z.boolean().default(false),
  sleep_after: durationMsOrNever.prefault("5m"),
  idle_timeout: durationMsOrNever.prefault("30m"),
  start_timeout: durationMs.prefault("15m"),
  /** Keeps all that the engine prints while it serves, which can include prompts and answers. */
  full_log: z.boolean().default(false),
  args: z.array(text).max(MAX_ARGS).default([]),
  env: z.record(variableName, text).default({}),
});
/** Sizes are in MiB and durations in ms. A local `source` and `cwd` are absolute paths once the config has been read. */
export type ModelConfig = z.infer<typeof modelFields>;

/** Keys that contradict each other, as [key, what is wrong]. */
function* conflicts(model: ModelConfig): Generator<[keyof ModelConfig | KeyPath, string]> {
  const { command, engine } = model;
  if (model.projector !== undefined && (command !== undefined || model.url !== undefined || engine === "vllm")) {
    yield ["projector", "applies only to a GGUF model that llama.cpp runs; remove it"];
  }
  if (command !== undefined) {
    if (engine !== undefined && engine !== "command") yield ["engine", `${engine} takes no command; write command`];
    if (model.url !== undefined) yield ["url", "cannot go with command; keep url only for a server that already runs"];
    if (model.args.length > 0) yield ["args", "has no effect with a command; add its words to command"];
    if (model.api_key_env !== undefined) yield ["api_key_env", 'has no effect with a command; pass it "{key}"'];
    if (model.sha256 !== undefined && model.source === undefined) yield ["sha256", "needs a source; remove it"];
    yield* templateFaults({ ...model, command });
  } else if (engine === "command") {
    yield ["command", 'is required with engine command, such as [my-server, --port, "{port}"]'];
  } else {
    for (const key of ["cwd", "health_path", "routes"] as const) {
      if (model[key] !== undefined) yield [key, "applies only to a model with a command; remove it"];
    }
    yield* sourceConflicts(model);
  }
}

function* sourceConflicts(model: ModelConfig): Generator<[keyof ModelConfig, string]> {
  if (model.source !== undefined && model.url !== undefined) {
    yield ["url", "cannot go with source; keep source for a model that Laneway runs, or url for a running server"];
  } else if (model.url !== undefined) {
    if (model.engine !== undefined && model.engine !== "external") {
      yield ["engine", `${model.engine} needs a source; for the running server at url, write external`];
    }
    const unused = "has no effect on an external server; remove it";
    if (model.sha256 !== undefined) yield ["sha256", unused];
    if (model.args.length > 0) yield ["args", unused];
    if (Object.keys(model.env).length > 0) yield ["env", unused];
  } else if (model.engine === "external") {
    yield ["url", "is required with engine external, such as http://127.0.0.1:11434/v1"];
  } else if (model.source === undefined) {
    yield ["source", "is required (a path, a URL or hf:owner/repo), unless the model has a url or a command"];
  } else {
    const unused = "applies only to an external server with a url; remove it";
    if (model.upstream_model !== undefined) yield ["upstream_model", unused];
    if (model.api_key_env !== undefined) yield ["api_key_env", unused];
    if (model.continues_messages !== undefined) yield ["continues_messages", unused];
    const from = parseSource(model.source);
    if (model.engine === "vllm" && (from?.kind === "url" || (from?.kind === "hub" && from.quant))) {
      yield ["engine", "vllm needs safetensors, but a URL or a :quant names a GGUF file; write llama.cpp"];
    }
  }
}

export const modelConfig = modelFields
  .superRefine((model, context) => {
    for (const [key, message] of conflicts(model)) context.addIssue({ code: "custom", path: [key].flat(), message });
  })
  .overwrite((model) => {
    if (model.command !== undefined) return { ...model, engine: "command" as const };
    return model.url === undefined ? model : { ...model, engine: "external" as const };
  });

export const adminRights = z.strictObject({
  models: z.boolean().default(false),
  engines: z.boolean().default(false),
  /** Origins from which an assigned model may be fetched, beside the hub. */
  origins: z.array(httpUrl).max(MAX_ORIGINS).default([]),
});
export type AdminRights = z.infer<typeof adminRights>;

export const hostConfig = z.strictObject({
  name: displayName.optional(),
  labels: labels.default({}),
  memory_limit: sizeMib.optional(),
  /** Origins from which engines may fetch a request's images and audio. `data:` URLs are always taken. */
  media_origins: z.array(httpUrl).max(MAX_ORIGINS).default([]),
  /** How long running requests may take to finish, when the agent stops or their model changes. */
  drain_timeout: durationMs.prefault("60s"),
  /** What admins may do to this host from the edge. Nothing, unless it says so. */
  allow_admin: adminRights.prefault({}),
  /** Marks a host whose devices and engines are stand-ins. */
  simulated: z.boolean().default(false),
  ...modelFileKeys,
  models: z.array(modelConfig).max(MAX_MODELS_PER_HOST).default([]),
});
export type HostConfig = z.infer<typeof hostConfig>;
