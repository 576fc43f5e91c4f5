import { seal } from "../../../coordinator/index.ts";
import { DEFAULT_POLICY, hostSettings, policySettings } from "../../../schema/catalogue.ts";
import type { ConfigApplied } from "../../../schema/config.ts";
import { closeWord, type Fault } from "../../../schema/faults.ts";
import type { EdgeBindings } from "../../env.ts";
import { newId } from "../../storage/ids.ts";
import { cloudsOf, type StoredCatalogue } from "../catalogue/snapshot.ts";
import type { ConfigDocument, Entries } from "./parse-document.ts";
import { resolveSecrets } from "./resolve-secrets.ts";

interface Outcome {
  faults: Fault[];
  keptSecrets: ConfigApplied["kept_secrets"];
}

/** Each section that the document has replaces the draft's. */
export async function applyDocument(
  document: ConfigDocument,
  draft: StoredCatalogue,
  bindings: EdgeBindings,
): Promise<Outcome> {
  if (document.models) draft.models = new Map(settingsByName(document.models));
  if (document.policies) {
    draft.policies = new Map([[DEFAULT_POLICY, policySettings.parse({})], ...settingsByName(document.policies)]);
  }
  if (document.settings) draft.settings = document.settings;
  const hostFaults = applyHosts(document, draft);
  const { faults, keptSecrets } = await applyClouds(document, draft, bindings);
  return { faults: [...hostFaults, ...faults], keptSecrets };
}

function settingsByName<Entry extends { name: string }>(entries: Entries<Entry>): [string, Omit<Entry, "name">][] {
  return [...entries.values()].map(({ entry: { name, ...settings } }) => [name, settings]);
}

/** A host comes by joining, and goes by being removed. One that is not listed only loses its settings. */
function applyHosts({ providers }: ConfigDocument, draft: StoredCatalogue): Fault[] {
  if (!providers) return [];
  const hosts = new Map(
    [...draft.providers.values()].flatMap((each) => (each.kind === "host" ? [[each.name, each]] : [])),
  );
  for (const host of hosts.values()) {
    // The defaults trust a host fully, and a file that is older than a lent machine must not do that.
    const kept = host.admission.owner_id === null ? {} : { ...host.settings, labels: {} };
    draft.providers.set(host.id, { ...host, settings: hostSettings.parse(kept) });
  }
  const faults: Fault[] = [];
  for (const { index, entry } of providers.values()) {
    if (entry.kind !== "host") continue;
    const { name, kind: _, ...settings } = entry;
    const host = hosts.get(name);
    if (host) draft.providers.set(host.id, { ...host, settings });
    else {
      const close = closeWord(name, [...hosts.keys()]);
      const advice = close ? `did you mean ${close}?` : "join it first, or remove this entry";
      faults.push({ path: ["providers", index, "name"], message: `no host has this name; ${advice}` });
    }
  }
  return faults;
}

async function applyClouds(document: ConfigDocument, draft: StoredCatalogue, bindings: EdgeBindings): Promise<Outcome> {
  const outcome: Outcome = { faults: [], keptSecrets: [] };
  if (!document.providers) return outcome;
  const clouds = new Map(cloudsOf(draft).map((cloud) => [cloud.name, cloud]));
  for (const { id } of clouds.values()) draft.providers.delete(id);
  for (const { index, entry } of document.providers.values()) {
    if (entry.kind !== "cloud") continue;
    const { name, kind, api_keys, headers, ...settings } = entry;
    const sources = { api_keys, headers };
    const existing = clouds.get(name);
    const wanted = { sources, baseUrl: settings.base_url, variables: document.variables };
    const { secrets, unchanged, kept, faults } = await resolveSecrets(wanted, existing, bindings);
    for (const { path, message } of faults) outcome.faults.push({ path: ["providers", index, ...path], message });
    if (kept.length > 0) outcome.keptSecrets.push({ provider: name, variables: kept });

    const { id, createdAt } = existing ?? { id: newId("cloud"), createdAt: Date.now() };
    const sealed = existing && unchanged ? existing.sealed : await seal(secrets, id, bindings);
    draft.providers.set(id, { id, name, kind, createdAt, settings, sealed, sources });
  }
  return outcome;
}
