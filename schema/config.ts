import { z } from "zod";
import { cloudSecrets, cloudSettings, hostSettings, modelSettings, policySettings } from "./catalogue.ts";
import { displayName } from "./names.ts";
import { MIB } from "./units.ts";

// The catalogue as one document: a config file, and the body of GET and PUT /admin/v1/config.

export const MAX_CONFIG_BYTES = 4 * MIB;

export const section = z.enum(["models", "providers", "policies", "settings"]);
export type Section = z.infer<typeof section>;

const REFERENCE = /^\$\{([A-Za-z_]\w{0,199})\}$/;

export function referenceTo(variable: string): string {
  return `\${${variable}}`;
}

export function variableOf(reference: string): string | undefined {
  return REFERENCE.exec(reference)?.[1];
}

const NOT_A_REFERENCE = `must name an environment variable, such as "${referenceTo("OPENAI_API_KEY")}"; a secret is never written here`;
const reference = z.string(NOT_A_REFERENCE).regex(REFERENCE, NOT_A_REFERENCE);

/** `cloudSecrets`, with a reference in the place of each value. */
export const secretSources = z.strictObject({
  api_keys: z.array(reference).max(64).default([]),
  headers: z.record(cloudSecrets.shape.headers.unwrap().keyType, reference).default({}),
});
export type SecretSources = z.infer<typeof secretSources>;

export const modelEntry = z.strictObject({ name: displayName, ...modelSettings.shape });
export const policyEntry = z.strictObject({ name: displayName, ...policySettings.shape });
export const hostEntry = z.strictObject({ name: displayName, kind: z.literal("host"), ...hostSettings.shape });
export const cloudEntry = z.strictObject({
  name: displayName,
  kind: z.literal("cloud"),
  ...cloudSettings.shape,
  ...secretSources.shape,
});

export const configChange = z.object({
  action: z.enum(["add", "change", "remove"]),
  section,
  /** Null for `settings`. */
  name: z.string().nullable(),
  /** For a change, the fields that differ. Never their values. */
  fields: z.array(z.string()),
});
export type ConfigChange = z.infer<typeof configChange>;

export const configApplied = z.object({
  dry_run: z.boolean(),
  changes: z.array(configChange),
  /** Variables that were not given, and for which a provider keeps the secret that it has. */
  kept_secrets: z.array(z.object({ provider: z.string(), variables: z.array(z.string()) })),
});
export type ConfigApplied = z.infer<typeof configApplied>;

/** Beside the usual `error`. */
export const configRefused = z.object({
  faults: z.array(z.object({ path: z.array(z.union([z.string(), z.number()])), message: z.string() })).min(1),
  /** How many more there were than are listed. */
  omitted: z.int(),
});
