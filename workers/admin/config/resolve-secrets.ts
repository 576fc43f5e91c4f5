import { type CloudSecrets, cloudSecrets } from "../../../schema/catalogue.ts";
import { type SecretSources, variableOf } from "../../../schema/config.ts";
import type { Fault, KeyPath } from "../../../schema/faults.ts";
import type { EdgeBindings } from "../../env.ts";
import { changesOrigin, referencesIn, secretsOf } from "../catalogue/cloud-secrets.ts";
import { isSame } from "../catalogue/difference.ts";
import type { StoredCloud } from "../catalogue/snapshot.ts";

const secretValue = cloudSecrets.shape.api_keys.unwrap().element;

interface Wanted {
  sources: SecretSources;
  baseUrl: string;
  variables: ReadonlyMap<string, string>;
}

interface Resolved {
  secrets: CloudSecrets;
  /** Whether they are the ones that the cloud has. */
  unchanged: boolean;
  /** Variables that were not given, and whose stored value stands in. */
  kept: string[];
  faults: Fault[];
}

/** Each reference takes its variable's value or, failing that, the value that the same reference gave before. */
export async function resolveSecrets(
  { sources, baseUrl, variables }: Wanted,
  existing: StoredCloud | undefined,
  bindings: EdgeBindings,
): Promise<Resolved> {
  const stored = existing ? await secretsOf(existing, bindings) : null;
  const earlier = existing && stored ? valuesByReference(existing.sources, stored) : new Map<string, string>();
  const obstacle = existing && whyNoneIsKept(existing, stored, baseUrl);
  const kept = new Set<string>();
  const faults: Fault[] = [];

  const resolve = (reference: string, path: KeyPath): string => {
    const variable = variableOf(reference) ?? "";
    const given = variables.get(variable);
    const value = given || (obstacle ? undefined : earlier.get(reference));
    if (value === undefined) {
      faults.push({ path, message: `the environment variable ${variable} is not set${obstacle ?? ""}` });
    } else if (!secretValue.safeParse(value).success) {
      const rule = "must be up to 4096 printable ASCII characters, with no space or line break at either end";
      faults.push({ path, message: `the value of ${variable} ${rule}` });
    } else if (!given) kept.add(variable);
    return value ?? "";
  };

  const secrets = {
    api_keys: sources.api_keys.map((reference, index) => resolve(reference, ["api_keys", index])),
    headers: Object.fromEntries(
      Object.entries(sources.headers).map(([name, reference]) => [name, resolve(reference, ["headers", name])]),
    ),
  };
  return { secrets, unchanged: isSame(secrets, stored), kept: [...kept], faults };
}

function whyNoneIsKept(existing: StoredCloud, stored: CloudSecrets | null, baseUrl: string): string | undefined {
  if (changesOrigin(existing, baseUrl)) return ", and a base_url at another origin needs the secrets again";
  return stored ? undefined : ", and the edge's LANEWAY_SECRET_KEY does not decrypt the stored secrets";
}

function valuesByReference(sources: SecretSources, secrets: CloudSecrets): Map<string, string | undefined> {
  const values = [...secrets.api_keys, ...Object.keys(sources.headers).map((name) => secrets.headers[name])];
  return new Map(referencesIn(sources).map((reference, index) => [reference, values[index]]));
}
