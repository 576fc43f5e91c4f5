import { unseal } from "../../../coordinator/index.ts";
import type { CloudSecrets } from "../../../schema/catalogue.ts";
import { referenceTo, type SecretSources } from "../../../schema/config.ts";
import type { EdgeBindings } from "../../env.ts";
import { cloudsOf, type StoredCatalogue, type StoredCloud } from "./snapshot.ts";

const MAX_WORD_CHARS = 60;

/** Null when they were sealed under a key that the edge no longer has. */
export function secretsOf({ sealed, id }: StoredCloud, bindings: EdgeBindings): Promise<CloudSecrets | null> {
  return unseal(sealed, id, bindings).catch(() => null);
}

/** A stored secret goes only to the origin that it was given for, or a change of URL would be a way to read it. */
export function changesOrigin(cloud: StoredCloud, baseUrl: string): boolean {
  return new URL(cloud.settings.base_url).origin !== new URL(baseUrl).origin;
}

export function referencesIn({ api_keys, headers }: SecretSources): string[] {
  return [...api_keys, ...Object.values(headers)];
}

/**
 * Names for secrets that came through the API, for an export to refer to. None is in use already, and the prefix
 * keeps them from meeting a variable, such as OPENAI_API_KEY, that holds another key.
 */
export function inventSources(name: string, secrets: CloudSecrets, catalogue: StoredCatalogue): SecretSources {
  const taken = new Set(cloudsOf(catalogue).flatMap(({ sources }) => referencesIn(sources)));
  const invent = (...words: string[]): string => {
    const stem = ["LANEWAY_CLOUD", name, ...words].map(variableWord).filter(Boolean).join("_");
    let reference = referenceTo(stem);
    for (let count = 2; taken.has(reference); count++) reference = referenceTo(`${stem}_${count}`);
    taken.add(reference);
    return reference;
  };
  return {
    api_keys: secrets.api_keys.map(() => invent("KEY")),
    headers: Object.fromEntries(Object.keys(secrets.headers).map((header) => [header, invent("HEADER", header)])),
  };
}

function variableWord(text: string): string {
  return (text.toUpperCase().match(/[A-Z0-9]+/g) ?? []).join("_").slice(0, MAX_WORD_CHARS);
}
