import { z } from "zod";
import { displayName, modelType } from "./names.ts";
import { durationMs, sizeMib } from "./units.ts";

export const MAX_LISTED_DOWNLOADS = 256;
export const MAX_LISTED_FILES = 500;
export const MAX_SOURCE_CHARS = 400;
const MAX_PROTECTED = 256;
const MAX_FOLDERS = 32;
const MAX_SERVERS = 32;
const MAX_PATH_CHARS = 4096;
const MIN_DISCOVERY_MS = 1000;
const NO_PROJECTOR = "must be the name of a file beside the model's, such as mmproj-F16.gguf, or false";

const path = z
  .string()
  .min(1, "must not be empty")
  .max(MAX_PATH_CHARS)
  .regex(/^[^\0]*$/, "must not hold a NUL character");
const httpUrl = z.url({ protocol: /^https?$/, error: "must be a URL that starts with http:// or https://" });
const remoteSource = path.refine(
  (source) => /^hf:[\w.-]+\/[\w.-]+(:[\w.-]+)?$/.test(source) || httpUrl.safeParse(source).success,
  "must be hf:owner/repo[:quant] or a URL; local files are never deleted",
);

/** A running server whose models are taken from its own list. */
export const discoveredServer = z.strictObject({
  url: httpUrl,
  api_key_env: z
    .string()
    .regex(/^[A-Za-z_]\w*$/, "must be the name of an environment variable, such as MY_KEY")
    .optional(),
  /** Put before each of the server's names. */
  prefix: displayName.optional(),
  /** Of all its models. Without it, each one's is told from its name. */
  type: modelType.optional(),
  every: durationMs.refine((ms) => ms >= MIN_DISCOVERY_MS, "must be at least 1s").prefault("30s"),
});
export type DiscoveredServer = z.infer<typeof discoveredServer>;

/** Keys of the host config. */
export const modelFileKeys = {
  /** In MiB, over all that was downloaded into the cache. */
  disk_budget: sizeMib.optional(),
  /** Sources whose files no clean-up removes. */
  protected: z.array(remoteSource).max(MAX_PROTECTED).default([]),
  /** Each GGUF model in these folders is served. */
  folders: z.array(path).max(MAX_FOLDERS).default([]),
  discover: z.array(discoveredServer).max(MAX_SERVERS).default([]),
};
export type ModelFileConfig = z.infer<z.ZodObject<typeof modelFileKeys>>;

/** Keys of one model in the host config. */
export const modelSourceKeys = {
  /** A vision projector's file name, beside the model's own file. False goes without the one that would be found. */
  projector: z
    .union([z.literal(false), z.string().regex(/^[^./\\\p{Cc}][^/\\\p{Cc}]{0,199}$/u, NO_PROJECTOR)], NO_PROJECTOR)
    .optional(),
};

// What a host says of its files. The edge does not trust hosts, so all is bounded, and no path of the host is shown.

const bytes = z.int().min(0);
const source = z.string().max(MAX_SOURCE_CHARS);
const fileId = z.string().regex(/^[\da-f]{16}$/, "must be an id from the list of model files");

/** Over all the files of one model. Null means unknown. */
export const downloadProgress = z.object({
  model: displayName,
  /** The one that is being fetched now. */
  file: source,
  done_bytes: bytes,
  total_bytes: bytes.nullable(),
  bytes_per_second: bytes.nullable(),
  seconds_left: z.int().min(0).nullable(),
});
export type DownloadProgress = z.infer<typeof downloadProgress>;
export const downloadList = z.array(downloadProgress).max(MAX_LISTED_DOWNLOADS);

export const diskUse = z.object({
  /** By the models that Laneway downloaded. */
  used_bytes: bytes,
  /** What running downloads have yet to write. */
  reserved_bytes: bytes,
  budget_bytes: bytes.nullable(),
  /** On the cache's disk. */
  free_bytes: bytes.nullable(),
});
export type DiskUse = z.infer<typeof diskUse>;

/** The files of one downloaded model. */
export const modelFile = z.object({
  id: fileId,
  source,
  files: z.int().min(0),
  size_bytes: bytes,
  /** False for a download that is running or was broken off. */
  complete: z.boolean(),
  last_used_at: z.iso.datetime(),
  /** Why a clean-up leaves it. `configured`: an agent that shares the cache serves it, or would if it ran. */
  kept: z.enum(["downloading", "configured", "protected"]).nullable(),
});
export type ModelFile = z.infer<typeof modelFile>;

export const modelFileList = z.object({
  /** The least recently used first. */
  items: z.array(modelFile).max(MAX_LISTED_FILES),
  /** How many more there are. */
  omitted: z.int().min(0),
  disk: diskUse,
});
export type ModelFileList = z.infer<typeof modelFileList>;

/** With neither key, all that is not kept goes. */
export const cleanUpRequest = z.strictObject({
  /** Stop once this much is freed, the least recently used first. */
  free_bytes: bytes.min(1).optional(),
  /** Only these, such as the ones that a preview showed. */
  ids: z.array(fileId).max(MAX_LISTED_FILES).optional(),
  /** Say what would go, and delete nothing. */
  preview: z.boolean(),
});
export type CleanUpRequest = z.infer<typeof cleanUpRequest>;

export const cleanUpResult = z.object({
  preview: z.boolean(),
  removed: z.array(modelFile).max(MAX_LISTED_FILES),
  /** A file that a remaining model shares stays, and is not counted. */
  freed_bytes: bytes,
  disk: diskUse,
});
export type CleanUpResult = z.infer<typeof cleanUpResult>;
