import { z } from "zod";
import { DEFAULT_POLICY, routingSettings } from "../../../schema/catalogue.ts";
import { cloudEntry, hostEntry, modelEntry, policyEntry, type Section } from "../../../schema/config.ts";
import { isObject, type JsonObject } from "../../../schema/json.ts";
import { isSame } from "../catalogue/difference.ts";
import type { StoredCatalogue, StoredProvider } from "../catalogue/snapshot.ts";

/** Every section, even an empty one, so that applying the document brings back exactly this catalogue. */
export function exportDocument({ models, providers, policies, settings }: StoredCatalogue): Record<Section, unknown> {
  return {
    models: [...models].map(([name, model]) => withoutDefaults(modelEntry, { name, ...model })),
    providers: [...providers.values()].flatMap(providerEntries),
    policies: [...policies]
      .map(([name, policy]) => withoutDefaults(policyEntry, { name, ...policy }))
      .filter((entry) => !isSame(entry, { name: DEFAULT_POLICY })),
    settings: withoutDefaults(routingSettings, settings),
  };
}

function providerEntries(provider: StoredProvider): JsonObject[] {
  const { name, kind, settings } = provider;
  if (kind === "cloud") {
    const entry = withoutDefaults(cloudEntry, { name, kind, ...settings, ...provider.sources });
    // Where it is and how it is reached read best together, ahead of what may be a long list of models.
    return [{ name, kind, base_url: entry.base_url, api_keys: entry.api_keys, ...entry }];
  }
  const entry = withoutDefaults(hostEntry, { name, kind, ...settings });
  return isSame(entry, { name, kind }) ? [] : [entry];
}

function withoutDefaults(schema: z.ZodObject, value: JsonObject): JsonObject {
  const fields = Object.entries<z.ZodType>(schema.shape).filter(
    ([key, field]) => !isSame(value[key], field.safeParse(undefined).data),
  );
  return Object.fromEntries(fields.map(([key, field]) => [key, tidy(field, value[key])]));
}

function tidy(schema: unknown, value: unknown): unknown {
  if (schema instanceof z.ZodPrefault) return tidy(schema.unwrap(), value);
  if (schema instanceof z.ZodArray && Array.isArray(value)) return value.map((each) => tidy(schema.element, each));
  return schema instanceof z.ZodObject && isObject(value) ? withoutDefaults(schema, value) : value;
}
