import { z } from "zod";
import { type RoutingSettings, routingSettings } from "../../../schema/catalogue.ts";
import { cloudEntry, hostEntry, modelEntry, policyEntry, section } from "../../../schema/config.ts";
import { type Fault, faultsOf, type KeyPath, plainWords, unknownKey } from "../../../schema/faults.ts";
import { isObject, type JsonObject } from "../../../schema/json.ts";
import type { CatalogueFault } from "../catalogue/check.ts";

const MAX_ENTRIES = 10_000;

const entryList = z.array(z.unknown()).max(MAX_ENTRIES);
const providerKind = z.object({ kind: z.enum(["cloud", "host"]) });
const variables = z.record(z.string(), z.string()).default({});

/** By name, each with its place in its list. */
export type Entries<Entry> = Map<string, { index: number; entry: Entry }>;

/** What could be read of a config. A section that is left out, or is no list, is undefined. */
export interface ConfigDocument {
  models: Entries<z.infer<typeof modelEntry>> | undefined;
  providers: Entries<z.infer<typeof cloudEntry | typeof hostEntry>> | undefined;
  policies: Entries<z.infer<typeof policyEntry>> | undefined;
  settings: RoutingSettings | undefined;
  /** The values of the environment variables that references name. */
  variables: Map<string, string>;
  faults: Fault[];
}

export function parseDocument(body: JsonObject): ConfigDocument {
  const known: string[] = section.options;
  const faults: Fault[] = Object.keys(body)
    .filter((key) => key !== "variables" && !known.includes(key))
    .map((key) => ({ path: [key], message: unknownKey(key, known) }));

  /** Fields at fault are reported and then left out, so that one fault hides none in the rest. */
  const read = <T>(schema: z.ZodType<T>, value: unknown, at: KeyPath): T | undefined => {
    const parsed = schema.safeParse(value, { error: plainWords });
    if (parsed.success) return parsed.data;
    const found = parsed.error.issues.flatMap((issue) => describe(issue, schema));
    for (const { path, message } of found) faults.push({ path: [...at, ...path], message });
    const faulty = new Set(found.map(({ path }) => path[0]));
    if (!isObject(value)) return undefined;
    return schema.safeParse(Object.fromEntries(Object.entries(value).filter(([key]) => !faulty.has(key)))).data;
  };

  const readList = <T extends { name: string }>(
    key: string,
    readEntry: (value: unknown, at: KeyPath) => T | undefined,
  ) => {
    const list = read(entryList.optional(), body[key], [key]);
    if (!list) return undefined;
    const entries: Entries<T> = new Map();
    for (const [index, value] of list.entries()) {
      const entry = readEntry(value, [key, index]);
      const first = entry && entries.get(entry.name);
      if (first)
        faults.push({ path: [key, index, "name"], message: `is also the name of ${key}[${first.index}]; keep one` });
      else if (entry) entries.set(entry.name, { index, entry });
    }
    return entries;
  };

  return {
    models: readList("models", (value, at) => read(modelEntry, value, at)),
    providers: readList("providers", (value, at) => {
      const kind = read(providerKind, value, at)?.kind;
      return kind && (kind === "cloud" ? read(cloudEntry, value, at) : read(hostEntry, value, at));
    }),
    policies: readList("policies", (value, at) => read(policyEntry, value, at)),
    settings: read(routingSettings.optional(), body.settings, ["settings"]),
    variables: new Map(Object.entries(read(variables, body.variables, ["variables"]) ?? {})),
    faults,
  };
}

/** Where in the document a fault of the resulting catalogue is. One in no entry of it goes to the section. */
export function locate({ section, name, path, message }: CatalogueFault, document: ConfigDocument): Fault {
  if (section === "settings") return { path: [section, ...path], message };
  const index = name === null ? undefined : document[section]?.get(name)?.index;
  return { path: index === undefined ? [section] : [section, index, ...path], message };
}

function describe(issue: z.core.$ZodIssue, schema: z.ZodType): Fault[] {
  if (issue.code === "invalid_key" && issue.path[0] === "headers") {
    // The name is not quoted, as it may be a whole "Name: secret" line.
    return [
      { path: ["headers"], message: "holds a name that is no header's, or one that cannot be set, such as Host" },
    ];
  }
  return faultsOf(issue, (key, parent) => unknownKey(key, keysAt(schema, parent)));
}

function keysAt(schema: unknown, path: KeyPath): string[] {
  if (schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault || schema instanceof z.ZodOptional) {
    return keysAt(schema.unwrap(), path);
  }
  const [step, ...rest] = path;
  if (schema instanceof z.ZodArray) return keysAt(schema.element, rest);
  if (schema instanceof z.ZodRecord && schema.keyType instanceof z.ZodEnum) return schema.keyType.options.map(String);
  if (!(schema instanceof z.ZodObject)) return [];
  return step === undefined ? Object.keys(schema.shape) : keysAt(schema.shape[String(step)], rest);
}
