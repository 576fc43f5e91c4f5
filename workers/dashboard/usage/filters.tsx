import type { ReactNode } from "react";
import { namedOptions, useKeys, useModels, useTeams } from "../api/lists.ts";
import { type Option, Select } from "../parts/choices.tsx";
import { type UrlState, useUrlState } from "../parts/url-state.ts";

/** The filters that requests and usage share. Those that the page has no control for come by a link. */
export function filterOf({ model, provider, team, key, user, outcome }: UrlState): UrlState {
  return { model, provider, team, key, user, outcome };
}

export function Filter({
  name,
  label,
  all,
  options,
}: {
  name: string;
  label: string;
  all: string;
  options: readonly Option[];
}): ReactNode {
  const [url, setUrl] = useUrlState();
  if (options.length === 0 && !url[name]) return null;
  return (
    <Select
      label={label}
      value={url[name] ?? ""}
      options={[["", all], ...options]}
      onChange={(value) => setUrl({ [name]: value, cursor: undefined })}
    />
  );
}

export function CommonFilters({ byKey = true }: { byKey?: boolean }): ReactNode {
  const models = useModels().data ?? [];
  const keys = useKeys().data;
  const providers = new Set(
    models.flatMap(({ deployments }) => deployments.map(({ provider }) => provider).filter(Boolean)),
  );
  return (
    <>
      <Filter name="model" label="Model" all="All models" options={models.map(({ name }) => [name, name])} />
      <Filter
        name="provider"
        label="Provider"
        all="All providers"
        options={[...providers].sort().map((name) => [name, name])}
      />
      <Filter name="team" label="Team" all="All teams" options={namedOptions(useTeams().data)} />
      {byKey && <Filter name="key" label="Key" all="All keys" options={namedOptions(keys)} />}
    </>
  );
}
