import type { CloudItem, HostItem } from "../../../schema/admin.ts";
import type { LiveLog, LiveProviders } from "../../../schema/live.ts";
import { Store, useStore, useStorePart } from "../parts/store.ts";

// What the live socket has said.

export type Link = "connecting" | "live" | "lost" | "displaced";

export const link = new Store<Link>("connecting");

/** Null until the first snapshot. A provider stays the same object until it changes. */
export const providers = new Store<LiveProviders | null>(null);

export const lastLog = new Store<LiveLog | null>(null);

const byName = new Intl.Collator(undefined, { numeric: true });

function useSorted(): (HostItem | CloudItem)[] | undefined {
  const all = useStore(providers);
  return all ? Object.values(all).sort((a, b) => byName.compare(a.name, b.name)) : undefined;
}

export function useHosts(): HostItem[] | undefined {
  return useSorted()?.filter((provider) => provider.kind === "host");
}

export function useClouds(): CloudItem[] | undefined {
  return useSorted()?.filter((provider) => provider.kind === "cloud");
}

/** Undefined while loading, and null if there is no such host. */
export function useHost(id: string): HostItem | null | undefined {
  return useStorePart(providers, (all) => {
    const provider = all?.[id];
    if (provider?.kind === "host") return provider;
    return all ? null : undefined;
  });
}
