import type { ConfigChange, Section } from "../../../schema/config.ts";
import { isObject, type JsonObject } from "../../../schema/json.ts";
import type { StoredCatalogue, StoredProvider } from "./snapshot.ts";

export interface Difference extends ConfigChange {
  /** A provider's id, or any other entry's name. */
  key: string;
}

export function differences(before: StoredCatalogue, after: StoredCatalogue): Difference[] {
  const providers = ({ providers }: StoredCatalogue) => new Map([...providers].map(([id, each]) => [id, flat(each)]));
  const settings = ({ settings }: StoredCatalogue) => new Map([["", settings]]);
  const providerName = (id: string) => (after.providers.get(id) ?? before.providers.get(id))?.name ?? null;
  return [
    ...compare("models", before.models, after.models, (name) => name),
    ...compare("providers", providers(before), providers(after), providerName),
    ...compare("policies", before.policies, after.policies, (name) => name),
    ...compare("settings", settings(before), settings(after), () => null),
  ];
}

/** Equality of JSON values, in which the order of an object's keys means nothing. */
export function isSame(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b)) return a.length === b.length && a.every((each, i) => isSame(each, b[i]));
  return isObject(a) && isObject(b) ? differingFields(a, b).length === 0 : a === b;
}

function* compare(
  section: Section,
  before: ReadonlyMap<string, JsonObject>,
  after: ReadonlyMap<string, JsonObject>,
  nameOf: (key: string) => string | null,
): Generator<Difference> {
  for (const key of new Set([...after.keys(), ...before.keys()])) {
    const [was, is] = [before.get(key), after.get(key)];
    const entry = { section, name: nameOf(key), key };
    const fields = was && is ? differingFields(was, is) : [];
    if (!was || !is) yield { action: is ? "add" : "remove", ...entry, fields };
    else if (fields.length > 0) yield { action: "change", ...entry, fields };
  }
}

function differingFields(a: JsonObject, b: JsonObject): string[] {
  return Object.keys({ ...a, ...b }).filter((field) => !isSame(a[field], b[field]));
}

function flat(provider: StoredProvider): JsonObject {
  if (provider.kind === "host") return { ...provider.settings, ...provider.admission, intent: provider.intent };
  return { name: provider.name, ...provider.settings, secrets: provider.sealed, secret_variables: provider.sources };
}
