import { DurableObject } from "cloudflare:workers";
import type { DeploymentStatus, ProviderStatus } from "../../schema/admin.ts";
import type { Catalogue } from "../../schema/catalogue.ts";
import type { CloudView, FleetView, HostView } from "../../schema/fleet-view.ts";
import { type Bindings, coordinatorOf } from "../bindings.ts";
import { readCatalogue } from "../catalogue/read-catalogue.ts";
import type { Directive } from "../router/contract.ts";
import { planDirectives } from "../router/directives.ts";
import { WriteBehind } from "../write-behind.ts";
import { packCatalogue, type Snapshot } from "./snapshot.ts";

const HOST_PREFIX = "host:";
const CLOUD_PREFIX = "cloud:";
const DIRECTIVE_PREFIX = "directive:";
const DIRECT_MS = 250;
/** The backstop for a change whose `reload` was lost. */
const CATALOGUE_TRUST_MS = 30_000;

interface Loaded {
  catalogue: Catalogue;
  packed: string;
  version: string;
}

/** What each coordinator last published, and the catalogue. Edges cache both, so it is off a warm request's path. */
export class Fleet extends DurableObject<Bindings> {
  readonly #hosts = this.#stored<ProviderStatus>(HOST_PREFIX);
  readonly #clouds = this.#stored<CloudView>(CLOUD_PREFIX);
  /** As each host's coordinator last took it. */
  readonly #directives = this.#stored<Directive>(DIRECTIVE_PREFIX);
  readonly #director = new WriteBehind("directives", () => this.#direct());
  #packedView: string | null = null;
  #loaded: Loaded | null = null;
  #loadedAt = 0;
  #reads = 0;
  #latestRead = 0;

  publish(host: ProviderStatus): void {
    this.#hosts.set(host.id, host);
    this.ctx.storage.kv.put(HOST_PREFIX + host.id, host);
    this.#changed();
  }

  publishCloud(cloud: CloudView): void {
    this.#clouds.set(cloud.id, cloud);
    this.ctx.storage.kv.put(CLOUD_PREFIX + cloud.id, cloud);
    this.#changed();
  }

  /** An offline host keeps its models, so that a request for one is told that the host is away. */
  markOffline(id: string): void {
    const host = this.#hosts.get(id);
    if (!host || host.status === "offline") return;
    const away = { awake: false, running: 0, queued: 0, tier: "unavailable", expected_wait_ms: null } as const;
    const deployments = host.deployments.map((deployment): DeploymentStatus => ({ ...deployment, ...away }));
    this.publish({ ...host, status: "offline", deployments, lanes: [] });
  }

  remove(id: string): void {
    for (const map of [this.#hosts, this.#clouds, this.#directives]) map.delete(id);
    for (const prefix of [HOST_PREFIX, CLOUD_PREFIX, DIRECTIVE_PREFIX]) this.ctx.storage.kv.delete(prefix + id);
    this.#changed();
  }

  /** Call after every change to the catalogue's tables. When it returns, the hosts' coordinators know of it. */
  async reload(): Promise<void> {
    await this.#read();
    this.#director.request(0);
    await this.#director.flush();
  }

  statuses(ids: string[]): ProviderStatus[] {
    return ids.flatMap((id) => this.#hosts.get(id) ?? []);
  }

  /** The catalogue is left out if the caller has this version of it. */
  async snapshot(knownVersion: string | null): Promise<Snapshot> {
    const { packed, version } = await this.#current();
    this.#packedView ??= JSON.stringify(this.#view());
    return { view: this.#packedView, version, catalogue: version === knownVersion ? null : packed };
  }

  #changed(): void {
    this.#packedView = null;
    this.#director.request(DIRECT_MS);
  }

  #view(): FleetView {
    return { hosts: [...this.#hosts.values()].map(hostView), clouds: [...this.#clouds.values()] };
  }

  async #current(): Promise<Loaded> {
    const loaded = this.#loaded;
    if (!loaded) return this.#read();
    if (Date.now() - this.#loadedAt < CATALOGUE_TRUST_MS) return loaded;
    this.#loadedAt = Date.now();
    return this.#read().catch(() => loaded);
  }

  async #read(): Promise<Loaded> {
    const read = ++this.#reads;
    const catalogue = await readCatalogue(this.env.DB);
    const packed = packCatalogue(catalogue);
    // A slow read must not undo a later one.
    if (this.#loaded && read < this.#latestRead) return this.#loaded;
    this.#latestRead = read;
    this.#loadedAt = Date.now();
    if (packed === this.#loaded?.packed) return this.#loaded;
    this.#loaded = { catalogue, packed, version: crypto.randomUUID() };
    this.#director.request(DIRECT_MS);
    return this.#loaded;
  }

  async #direct(): Promise<void> {
    const { catalogue } = await this.#current();
    const changes = [...planDirectives(catalogue, this.#view(), this.#directives)].filter(
      ([id, directive]) => JSON.stringify(directive) !== JSON.stringify(this.#directives.get(id)),
    );
    await Promise.all(
      changes.map(async ([id, directive]) => {
        await coordinatorOf(this.env, id).direct(directive);
        this.#directives.set(id, directive);
        this.ctx.storage.kv.put(DIRECTIVE_PREFIX + id, directive);
      }),
    );
  }

  #stored<T>(prefix: string): Map<string, T> {
    return new Map(
      [...this.ctx.storage.kv.list<T>({ prefix })].map(([key, value]) => [key.slice(prefix.length), value]),
    );
  }
}

function hostView({ id, status, labels, deployments }: ProviderStatus): HostView {
  return {
    id,
    online: status !== "offline",
    labels,
    deployments: deployments.map(({ engine, status, detail, pinned, footprint, costs, ...routed }) => routed),
  };
}
