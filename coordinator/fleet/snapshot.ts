import type { Catalogue } from "../../schema/catalogue.ts";

/** Both parts travel as JSON text, so that the fleet view is written out once for all the edges that read it. */
export interface Snapshot {
  view: string;
  version: string;
  catalogue: string | null;
}

/** Only what routing reads. */
export function packCatalogue({ models, policies, providers, settings }: Catalogue): string {
  const routed = providers.map(({ id, name, kind, settings }) => ({ id, name, kind, settings }));
  return JSON.stringify({ models: [...models], policies: [...policies], providers: routed, settings });
}

export function unpackCatalogue(packed: string): Catalogue {
  const { models, policies, providers, settings } = JSON.parse(packed);
  return { models: new Map(models), policies: new Map(policies), providers, settings };
}
