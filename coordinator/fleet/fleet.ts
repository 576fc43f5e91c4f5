import { DurableObject } from "cloudflare:workers";
import type { DeploymentStatus, ProviderStatus } from "../../schema/admin.ts";
import type { Catalogue } from "../../schema/catalogue.ts";
import type { CloudView, FleetView } from "../../schema/fleet-view.ts";
import type { Bindings } from "../bindings.ts";
import { readCatalogue } from "../catalogue/read-catalogue.ts";

const HOST_PREFIX = "host:";
const CLOUD_PREFIX = "cloud:";

/** What each coordinator last published. Edges cache it, so it is never on a warm request's path. */
export class Fleet extends DurableObject<Bindings> {
  readonly #hosts = this.#stored<ProviderStatus>(HOST_PREFIX);
  readonly #clouds = this.#stored<CloudView>(CLOUD_PREFIX);
  #catalogue: Catalogue | null = null;

  publish(host: ProviderStatus): void {
    this.#hosts.set(host.id, host);
    this.ctx.storage.kv.put(HOST_PREFIX + host.id, host);
  }

  publishCloud(cloud: CloudView): void {
    this.#clouds.set(cloud.id, cloud);
    this.ctx.storage.kv.put(CLOUD_PREFIX + cloud.id, cloud);
  }

  /** An offline host keeps its models, so that a request for one is told that the host is away. */
  markOffline(id: string): void {
    const host = this.#hosts.get(id);
    if (!host || host.status === "offline") return;
    const deployments = host.deployments.map(
      (deployment): DeploymentStatus => ({ ...deployment, queued: 0, tier: "unavailable", expected_wait_ms: null }),
    );
    this.publish({ ...host, status: "offline", deployments, lanes: [] });
  }

  remove(id: string): void {
    this.#hosts.delete(id);
    this.#clouds.delete(id);
    for (const prefix of [HOST_PREFIX, CLOUD_PREFIX]) this.ctx.storage.kv.delete(prefix + id);
  }

  /** Call after every change to the catalogue's tables. */
  async reload(): Promise<void> {
    this.#catalogue = await readCatalogue(this.env.DB);
  }

  statuses(ids: string[]): ProviderStatus[] {
    return ids.flatMap((id) => this.#hosts.get(id) ?? []);
  }

  view(): any {
    return [...this.#hosts.values()];
  }

  #stored<T extends { id: string }>(prefix: string): Map<string, T> {
    return new Map([...this.ctx.storage.kv.list<T>({ prefix })].map(([, value]) => [value.id, value]));
  }
}
export type FleetEntry = ProviderStatus;
