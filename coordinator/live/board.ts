import type { ProviderItem } from "../../schema/admin.ts";
import type { LiveProviders } from "../../schema/live.ts";
import { diff, type Patch } from "../../schema/patch.ts";
import type { StoredProvider } from "../catalogue/stored-provider.ts";
import type { CloudStatus } from "../clouds/cloud-coordinator.ts";
import type { FleetChanges } from "../fleet/fleet.ts";
import { cloudItemOf, hostItemOf, type Published } from "../fleet/items.ts";

const ASK_EVERY_MS = 5000;
const MAX_ASKED_AT_ONCE = 25;

/** Whose providers a viewer sees. */
export type Scope = "all" | "none" | `owner:${string}`;

export interface View {
  providers: LiveProviders;
  /** From the frame before. */
  patch: Patch | null;
}

/** Every provider's item, in frames. What it is told shows from the next `advance`. It has no I/O or clock. */
export class Board {
  #stored = new Map<string, StoredProvider>();
  readonly #hosts = new Map<string, Published>();
  readonly #clouds = new Map<string, CloudStatus>();
  readonly #askedAt = new Map<string, number>();
  readonly #touched = new Set<string>();
  #items = new Map<string, ProviderItem>();
  #previous = new Map<string, ProviderItem>();
  readonly #views = new Map<Scope, View>();

  take({ providers, hosts, cloudIds }: Omit<FleetChanges, "cursor">): void {
    if (providers) {
      const before = this.#stored;
      this.#stored = new Map(providers.map((provider) => [provider.id, provider]));
      for (const id of [...before.keys(), ...this.#stored.keys()]) this.#touched.add(id);
    }
    for (const host of hosts) {
      const heardAt = Math.max(host.heardAt ?? 0, this.#hosts.get(host.id)?.heardAt ?? 0);
      this.#hosts.set(host.id, { ...host, heardAt });
      this.#touched.add(host.id);
    }
    for (const id of cloudIds) this.#askedAt.delete(id);
  }

  /** Whose coordinators to ask now, for what they do not publish: a host's heartbeat, and the state of a cloud's keys. */
  due(now: number): StoredProvider[] {
    const askedAt = ({ id }: StoredProvider): number => this.#askedAt.get(id) ?? Number.NEGATIVE_INFINITY;
    const isUp = ({ id }: StoredProvider): boolean => (this.#hosts.get(id)?.status ?? "offline") !== "offline";
    const due = [...this.#stored.values()]
      .filter((each) => now - askedAt(each) >= ASK_EVERY_MS && (each.kind === "cloud" || isUp(each)))
      // A cloud has no item to speak of until it has answered.
      .sort((a, b) => askedAt(a) - askedAt(b) || a.kind.localeCompare(b.kind))
      .slice(0, MAX_ASKED_AT_ONCE);
    for (const { id } of due) this.#askedAt.set(id, now);
    return due;
  }

  heard(id: string, heardAt: number): void {
    const host = this.#hosts.get(id);
    if (!host || heardAt <= (host.heardAt ?? 0)) return;
    this.#hosts.set(id, { ...host, heardAt });
    this.#touched.add(id);
  }

  cloudSaid(id: string, status: CloudStatus): void {
    this.#clouds.set(id, status);
    this.#touched.add(id);
  }

  /** Begins the next frame. Returns whether a model came, went or changed its tier. */
  advance(): boolean {
    this.#previous = this.#items;
    this.#items = new Map(this.#items);
    this.#views.clear();
    let modelsChanged = false;
    for (const id of this.#touched) {
      const item = this.#itemOf(id);
      if (item) this.#items.set(id, item);
      else for (const map of [this.#items, this.#hosts, this.#clouds, this.#askedAt]) map.delete(id);
      modelsChanged ||= tiersOf(item) !== tiersOf(this.#previous.get(id));
    }
    this.#touched.clear();
    return modelsChanged;
  }

  /** Worked out once a frame, however many share the scope. */
  view(scope: Scope): View {
    let view = this.#views.get(scope);
    if (!view) {
      const providers = within(scope, this.#items);
      view = { providers, patch: diff(within(scope, this.#previous), providers) };
      this.#views.set(scope, view);
    }
    return view;
  }

  #itemOf(id: string): ProviderItem | undefined {
    const stored = this.#stored.get(id);
    if (stored?.kind === "host") return hostItemOf(stored, this.#hosts.get(id));
    return stored && cloudItemOf(stored, this.#clouds.get(id) ?? null);
  }
}

function within(scope: Scope, items: Map<string, ProviderItem>): LiveProviders {
  const isSeen = (item: ProviderItem): boolean =>
    scope === "all" || (item.kind === "host" && item.owner_id !== null && scope === `owner:${item.owner_id}`);
  return Object.fromEntries([...items].filter(([, item]) => isSeen(item)));
}

function tiersOf(item: ProviderItem | undefined): string {
  return item?.deployments.map(({ model, tier }) => `${model}\n${tier}`).join("\n") ?? "";
}
