import { z } from "zod";
import { displayName, labels, modelType } from "./names.ts";
import { prices, tokenPrice } from "./prices.ts";

// What admins say about models, policies and providers. The admin API and the config file share these shapes.

/** The model name that lets a policy choose. */
export const AUTO = "auto";
export const DEFAULT_POLICY = "default";

/** Strictest first. A request may go to a provider whose level is at least as strict as its own. */
export const privacy = z.enum(["local", "eu_cloud", "eu_region", "any"]);
export type Privacy = z.infer<typeof privacy>;

export const capability = z.enum(["tools", "vision", "audio", "reasoning", "structured_output"]);
export type Capability = z.infer<typeof capability>;

const names = (max: number) => z.array(displayName).max(max);
const share = z.number().min(0).max(1);

export const modelSettings = z.strictObject({
  aliases: names(32).default([]),
  /** Tried in order when the model itself cannot answer. Their own fallbacks follow them. */
  fallbacks: names(8).default([]),
  /** Request fields that apply unless the client sends its own. */
  default_parameters: z.record(displayName, z.json()).default({}),
  description: z.string().max(2000).optional(),
  tags: names(32).default([]),
  /** Left out, they are unknown. */
  capabilities: z.array(capability).max(16).optional(),
  context_length: z
    .int()
    .min(1)
    .max(2 ** 27)
    .optional(),
  prices: prices.optional(),
  /** How good the model is at what a policy may prefer, from 0 to 1. Its cost comes from its prices. */
  ratings: z.strictObject({ latency: share, quality: share, accuracy: share }).partial().default({}),
  /** Only hosts with all these labels run the model. */
  selector: labels.default({}),
  min_replicas: z.int().min(0).max(1000).default(0),
  max_replicas: z.int().min(1).max(1000).optional(),
  /** Models that are never awake on the same host as this one. It binds both ways. */
  not_with: names(32).default([]),
});
export type ModelSettings = z.infer<typeof modelSettings>;

const preference = z.number().min(0).max(100);

export const policySettings = z.strictObject({
  privacy: privacy.default("any"),
  /** What `auto` chooses among. Left out, every model. */
  models: names(256).min(1).optional(),
  weights: z
    .strictObject({ latency: preference, quality: preference, accuracy: preference, cost: preference })
    .partial()
    .default({}),
  /** `auto` leaves out a model whose input or output price is higher. */
  max_price: tokenPrice.optional(),
  /** `overflow` uses a cloud only when no host would start within `overflow_after_s`. `equal` scores it like a host. */
  cloud: z.enum(["overflow", "equal", "never"]).default("overflow"),
  overflow_after_s: z.number().min(0).max(3600).default(15),
});
export type PolicySettings = z.infer<typeof policySettings>;

export const routingSettings = z.strictObject({
  /** For a request that names no model. */
  default_models: z.partialRecord(modelType, displayName).default({}),
  /** Lets `auto` compare the prompt with models' descriptions. */
  embedding_model: displayName.nullable().default(null),
  ettft_correction: z.boolean().default(true),
});
export type RoutingSettings = z.infer<typeof routingSettings>;

export const hostSettings = z.strictObject({
  /** These outrank the labels in the host's own config. */
  labels: labels.default({}),
  privacy: privacy.default("local"),
  /** It finishes what it runs, and takes nothing new. */
  draining: z.boolean().default(false),
});
export type HostSettings = z.infer<typeof hostSettings>;

export const cloudModel = z.strictObject({
  name: displayName,
  /** The provider's name for it; on Azure, the deployment. Left out, `name`. */
  upstream_model: displayName.optional(),
  type: modelType.default("chat"),
});

/** All of a cloud provider but its secrets. */
export const cloudSettings = z.strictObject({
  base_url: z.url({ protocol: /^https?$/, error: "must be a URL, such as https://api.openai.com/v1" }).max(2000),
  api: z.enum(["openai", "azure"]).default("openai"),
  /** Azure's `api-version`. Left out, Azure's unversioned `/openai/v1` routes are used. */
  api_version: z
    .string()
    .regex(/^[\w.-]{1,40}$/, "must be a version, such as 2024-10-21")
    .optional(),
  models: z.array(cloudModel).min(1).max(256),
  /** A cloud is never `local`. */
  privacy: privacy.exclude(["local"]).default("any"),
  draining: z.boolean().default(false),
  compatibility: z
    .strictObject({
      /** False sends `developer` messages as `system`. */
      developer_role: z.boolean().default(true),
      /** Left out, the client's own field is sent. */
      max_tokens_field: z.enum(["max_tokens", "max_completion_tokens"]).optional(),
      /** False sends no `stream_options`. */
      stream_usage: z.boolean().default(true),
      /** False drops `reasoning_effort`. */
      reasoning_effort: z.boolean().default(true),
    })
    .prefault({}),
});
export type CloudSettings = z.infer<typeof cloudSettings>;

const headerValue = z.string().regex(/^[!-~]([ -~]{0,4094}[!-~])?$/, "must be up to 4096 printable ASCII characters");
const RESERVED_HEADER = /^(host|content-(length|type|encoding)|transfer-encoding|connection|upgrade|expect|te)$/i;

/** Stored only sealed. Headers count as secrets, since many carry one. */
export const cloudSecrets = z.strictObject({
  /** None, for an endpoint that needs no key. */
  api_keys: z.array(headerValue).max(64).default([]),
  headers: z
    .record(
      z
        .string()
        .regex(/^[\w-]{1,100}$/)
        .refine((name) => !RESERVED_HEADER.test(name)),
      headerValue,
    )
    .refine((headers) => Object.keys(headers).length <= 32, "must have at most 32 headers")
    .default({}),
});
export type CloudSecrets = z.infer<typeof cloudSecrets>;

export type CatalogueProvider = { id: string; name: string } & (
  | { kind: "host"; settings: HostSettings }
  | { kind: "cloud"; settings: CloudSettings }
);

/** Everything that admins have set, as routing reads it. It holds no secret. */
export interface Catalogue {
  models: Map<string, ModelSettings>;
  policies: Map<string, PolicySettings>;
  providers: CatalogueProvider[];
  settings: RoutingSettings;
}
