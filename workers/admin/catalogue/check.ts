import { AUTO, type ModelSettings } from "../../../schema/catalogue.ts";
import type { Section } from "../../../schema/config.ts";
import { MIB } from "../../../schema/units.ts";
import { cloudsOf, type StoredCatalogue, type StoredCloud } from "./snapshot.ts";

const MAX_MODELS = 2000;
const MAX_POLICIES = 256;
const MAX_CLOUDS = 256;
const MAX_DEFAULT_PARAMETER_BYTES = 16 * 1024;
/** Every edge holds a copy of the catalogue. */
const MAX_CATALOGUE_BYTES = MIB;
const MAX_CYCLE_SHOWN = 10;

const CLIENT_FIELDS = ["model", "messages", "prompt", "input", "stream"];
const RESERVED = `"${AUTO}" is reserved for letting a policy choose; use a model's name`;

export interface CatalogueFault {
  section: Section;
  /** Null for the section as a whole. */
  name: string | null;
  /** Within the entry. */
  path: (string | number)[];
  message: string;
  /** Set when the request is sound, and something else that exists stands in its way. */
  conflict?: string;
}

/** What the catalogue is checked against. */
export interface Surroundings {
  hostModels: ReadonlySet<string>;
  keysByPolicy: ReadonlyMap<string | null, number>;
  upstreamProblem(url: string): string | null;
}

/**
 * The faults that a change brings, beyond those that each entry's schema finds. One that was there before, such as
 * an alias whose name a host has since announced, must not block every other change.
 */
export function newFaults(before: StoredCatalogue, after: StoredCatalogue, around: Surroundings): CatalogueFault[] {
  const identity = ({ section, name, message }: CatalogueFault) => JSON.stringify([section, name, message]);
  const known = new Set([...faultsOf(before, around)].map(identity));
  return [...faultsOf(after, around)].filter((fault) => !known.has(identity(fault)));
}

function* faultsOf(catalogue: StoredCatalogue, around: Surroundings): Generator<CatalogueFault> {
  for (const [name, model] of catalogue.models) yield* modelFaults(name, model);
  for (const cloud of cloudsOf(catalogue)) yield* cloudFaults(cloud, around);
  yield* aliasFaults(catalogue, around);
  yield* cycleFaults(catalogue.models);
  yield* policyFaults(catalogue, around);
  yield* providerNameFaults(catalogue);
  yield* sizeFaults(catalogue);
  if (catalogue.settings.embedding_model === AUTO) {
    yield { section: "settings", name: null, path: ["embedding_model"], message: RESERVED };
  }
}

function* modelFaults(name: string, model: ModelSettings): Generator<CatalogueFault> {
  const fault = (path: CatalogueFault["path"], message: string) => ({
    section: "models" as const,
    name,
    path,
    message,
  });
  if (name === AUTO) yield fault(["name"], RESERVED);
  for (const field of ["aliases", "fallbacks", "not_with"] as const) {
    for (const [index, other] of model[field].entries()) {
      if (other === AUTO) yield fault([field, index], RESERVED);
      else if (model[field].indexOf(other) < index) yield fault([field, index], `"${other}" is listed twice`);
    }
  }
  if (model.not_with.includes(name)) yield fault(["not_with"], "names the model itself; name only others");
  if (model.max_replicas !== undefined && model.min_replicas > model.max_replicas) {
    yield fault(["min_replicas"], `must not be above max_replicas, which is ${model.max_replicas}`);
  }
  for (const field of CLIENT_FIELDS.filter((each) => Object.hasOwn(model.default_parameters, each))) {
    yield fault(["default_parameters", field], `only a request can set "${field}"; remove it`);
  }
  if (jsonBytes(model.default_parameters) > MAX_DEFAULT_PARAMETER_BYTES) {
    yield fault(["default_parameters"], `must be at most ${MAX_DEFAULT_PARAMETER_BYTES / 1024} KiB of JSON`);
  }
}

function* cloudFaults({ name, settings }: StoredCloud, around: Surroundings): Generator<CatalogueFault> {
  const at = { section: "providers", name } as const;
  const problem = around.upstreamProblem(settings.base_url);
  if (problem !== null) yield { ...at, path: ["base_url"], message: `the URL ${problem}` };
  if (settings.api_version !== undefined && settings.api !== "azure") {
    yield { ...at, path: ["api_version"], message: 'applies only when api is "azure"' };
  }
  const seen = new Set<string>();
  for (const [index, model] of settings.models.entries()) {
    const path = ["models", index, "name"];
    if (model.name === AUTO) yield { ...at, path, message: RESERVED };
    else if (seen.has(model.name)) yield { ...at, path, message: `"${model.name}" is listed twice` };
    seen.add(model.name);
  }
}

function* aliasFaults(catalogue: StoredCatalogue, { hostModels }: Surroundings): Generator<CatalogueFault> {
  const cloudModels = new Set(cloudsOf(catalogue).flatMap(({ settings }) => settings.models.map(({ name }) => name)));
  const owners = new Map<string, string>();
  for (const [name, { aliases }] of catalogue.models) {
    for (const [index, alias] of aliases.entries()) {
      const at = { section: "models" as const, name, path: ["aliases", index] };
      const owner = owners.get(alias) ?? name;
      owners.set(alias, owner);
      if (catalogue.models.has(alias) || cloudModels.has(alias) || hostModels.has(alias)) {
        yield { ...at, message: `"${alias}" would be both a model and an alias of "${name}"` };
      } else if (owner !== name) {
        yield { ...at, message: `"${alias}" would be an alias of both "${owner}" and "${name}"` };
      }
    }
  }
}

function cycleFaults(models: StoredCatalogue["models"]): CatalogueFault[] {
  const owners = new Map([...models].flatMap(([name, { aliases }]) => aliases.map((alias) => [alias, name] as const)));
  const faults: CatalogueFault[] = [];
  const visited = new Set<string>();
  const trail: string[] = [];
  const visit = (name: string): void => {
    if (visited.has(name) || trail.length > MAX_MODELS) return;
    visited.add(name);
    trail.push(name);
    for (const [index, fallback] of models.get(name)?.fallbacks.entries() ?? []) {
      const next = models.has(fallback) ? fallback : (owners.get(fallback) ?? fallback);
      const start = trail.indexOf(next);
      if (start < 0) visit(next);
      else {
        const cycle = [name, ...trail.slice(start)];
        if (cycle.length > MAX_CYCLE_SHOWN) cycle.splice(MAX_CYCLE_SHOWN - 1, cycle.length, "...", name);
        const message = `the fallbacks would form a cycle: ${cycle.join(" -> ")}`;
        faults.push({ section: "models", name, path: ["fallbacks", index], message });
      }
    }
    trail.pop();
  };
  for (const name of models.keys()) visit(name);
  return faults;
}

function* policyFaults({ policies }: StoredCatalogue, { keysByPolicy }: Surroundings): Generator<CatalogueFault> {
  for (const [name, { models = [] }] of policies) {
    const index = models.indexOf(AUTO);
    if (index >= 0) yield { section: "policies", name, path: ["models", index], message: RESERVED };
  }
  for (const [name, keys] of keysByPolicy) {
    if (name === null || policies.has(name)) continue;
    const users = keys === 1 ? "a key still uses it; revoke that" : `${keys} keys still use it; revoke those`;
    const message = `the policy "${name}" cannot be removed, as ${users} first`;
    yield { section: "policies", name, path: [], message, conflict: "policy_in_use" };
  }
}

function* providerNameFaults({ providers }: StoredCatalogue): Generator<CatalogueFault> {
  const seen = new Set<string>();
  for (const { name } of providers.values()) {
    const message = `another provider is already named "${name}"`;
    if (seen.has(name)) yield { section: "providers", name, path: ["name"], message, conflict: "name_taken" };
    seen.add(name);
  }
}

function* sizeFaults(catalogue: StoredCatalogue): Generator<CatalogueFault> {
  const { models, policies } = catalogue;
  const clouds = cloudsOf(catalogue).map(({ settings }) => settings);
  const whole = (section: Section, message: string): CatalogueFault => ({ section, name: null, path: [], message });
  if (models.size > MAX_MODELS) yield whole("models", `there can be settings for at most ${MAX_MODELS} models`);
  if (policies.size > MAX_POLICIES) yield whole("policies", `there can be at most ${MAX_POLICIES} policies`);
  if (clouds.length > MAX_CLOUDS) yield whole("providers", `there can be at most ${MAX_CLOUDS} clouds`);
  if (jsonBytes([[...models], [...policies], clouds]) > MAX_CATALOGUE_BYTES) {
    yield whole(
      "models",
      `models, policies and clouds together must be at most ${MAX_CATALOGUE_BYTES / MIB} MiB of JSON`,
    );
  }
}

function jsonBytes(value: unknown): number {
  return new TextEncoder().encode(JSON.stringify(value)).length;
}
