import type { Catalogue } from "../../schema/catalogue.ts";

/** Both parts travel as JSON text, so that the fleet view is written out once for all the edges that read it. */
export interface Snapshot {
  view: string;
  version: string;
  catalogue: string | null;
}

export function packCatalogue(catalogue: Catalogue): string {
  return JSON.stringify({ ...catalogue, models: [...catalogue.models], policies: [...catalogue.policies] });
}

export function unpackCatalogue(packed: string): Catalogue {
  const { models, policies, providers, settings } = JSON.parse(packed);
  return { models: new Map(models), policies: new Map(policies), providers, settings };
}
