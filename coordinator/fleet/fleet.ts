import { DurableObject } from "cloudflare:workers";
import type { DeploymentStatus, ProviderStatus } from "../../schema/admin.ts";
import type { CloudView, FleetView } from "../../schema/fleet-view.ts";
import type { HistorySample } from "../../schema/hosts.ts";
import { type Bindings, coordinatorOf } from "../bindings.ts";
import { type FleetCatalogue, readCatalogue } from "../catalogue/read-catalogue.ts";
import type { StoredProvider } from "../catalogue/stored-provider.ts";
import { EventLog, hostEvent } from "../event-log.ts";
import type { Directive } from "../router/contract.ts";
import { WriteBehind } from "../write-behind.ts";
import { directivesFor, hostViews } from "./admission.ts";
import { cutTo, fits, MAX_PENDING_STATUS_CHARS, MAX_STATUS_CHARS } from "./bounded-status.ts";
import { History } from "./history.ts";
import type { Published } from "./items.ts";
import { packCatalogue, type Snapshot } from "./snapshot.ts";

const HOST_PREFIX = "host:";
const CLOUD_PREFIX = "cloud:";
const DIRECTIVE_PREFIX = "directive:";
const DIRECT_MS = 250;
/** The backstop for a change whose `reload` was lost. */
const CATALOGUE_TRUST_MS = 30_000;

interface Loaded {
  catalogue: FleetCatalogue;
  packed: string;
  /** Differs whenever the catalogue does, even in what routing does not read. */
  whole: string;
  version: string;
}

/** How far a reader has followed. A version is new after a restart, so no count outlives the object. */
export interface FleetCursor {
  version: string;
  change: number;
}

export interface FleetChanges {
  cursor: FleetCursor;
  /** All of them, or null if they are as they were. */
  providers: StoredProvider[] | null;
  hosts: Published[];
  cloudIds: string[];
}

/** What each coordinator last published, and the catalogue. Edges cache both, so it is off a warm request's path. */
export class Fleet extends DurableObject<Bindings> {
  readonly #hosts = this.#stored<Published>(HOST_PREFIX);
  readonly #clouds = this.#stored<CloudView>(CLOUD_PREFIX);
  /** As each host's coordinator last took it. */
  readonly #directives = this.#stored<Directive>(DIRECTIVE_PREFIX);
  readonly #director = new WriteBehind("directives", () => this.#direct());
  readonly #events = new EventLog(this.env.DB);
  readonly #history = new History(this.ctx.storage.sql);
  /** The count of changes as each provider last changed. */
  readonly #changedAt = new Map<string, number>();
  #changes = 0;
  readonly #statusOf = (id: string): Published | undefined => this.#hosts.get(id);
  #packedView: string | null = null;
  #loaded: Loaded | null = null;
  #loadedAt = 0;
  #reads = 0;
  #latestRead = 0;

  async publish(status: ProviderStatus, connectedAt: number): Promise<void> {
    const host = fits(status, MAX_PENDING_STATUS_CHARS) ? status : cutTo(await this.#roomOf(status.id), status);
    const before = this.#hosts.get(host.id);
    if (before?.status === "offline" || before?.connectedAt !== connectedAt)
      this.#events.add(hostEvent(host, "connect"));
    this.#keep({ ...host, connectedAt });
  }

  publishCloud(cloud: CloudView): void {
    this.#clouds.set(cloud.id, cloud);
    this.ctx.storage.kv.put(CLOUD_PREFIX + cloud.id, cloud);
    this.#changed(cloud.id);
  }

  /** An offline host keeps its models, so that a request for one is told that the host is away. */
  markOffline(id: string, heardAt?: number): void {
    const host = this.#hosts.get(id);
    if (!host || host.status === "offline") return;
    const away = { awake: false, running: 0, queued: 0, tier: "unavailable", expected_wait_ms: null } as const;
    const deployments = host.deployments.map((deployment): DeploymentStatus => ({ ...deployment, ...away }));
    this.#events.add(hostEvent(host, "disconnect"));
    this.#keep({ ...host, status: "offline", deployments, lanes: [], heardAt: heardAt ?? Date.now() });
  }

  remove(id: string): void {
    for (const map of [this.#hosts, this.#clouds, this.#directives]) map.delete(id);
    for (const prefix of [HOST_PREFIX, CLOUD_PREFIX, DIRECTIVE_PREFIX]) this.ctx.storage.kv.delete(prefix + id);
    this.#history.forget(id);
    this.#changed(id);
    this.#changedAt.delete(id);
  }

  /** Call after every change to the catalogue's tables. When it returns, the hosts' coordinators know of it. */
  async reload(): Promise<void> {
    await this.#read();
    this.#director.request(0);
    await this.#director.flush();
  }

  statuses(ids: string[]): Published[] {
    return ids.flatMap((id) => this.#hosts.get(id) ?? []);
  }

  history(id: string, fromMs: number, toMs: number): HistorySample[] {
    return this.#history.between(id, fromMs, toMs);
  }

  /** The live socket asks for these, so that nothing is done for a dashboard that is not open. */
  async changes(since: FleetCursor | null): Promise<FleetChanges> {
    const { catalogue, version } = await this.#current();
    const whole = since?.version !== version;
    const isNew = (id: string): boolean => whole || (this.#changedAt.get(id) ?? 0) > since.change;
    return {
      cursor: { version, change: this.#changes },
      providers: whole ? catalogue.providers : null,
      hosts: [...this.#hosts.values()].filter(({ id }) => isNew(id)),
      cloudIds: catalogue.providers.filter(({ id, kind }) => kind === "cloud" && isNew(id)).map(({ id }) => id),
    };
  }

  /** The catalogue is left out if the caller has this version of it. */
  async snapshot(knownVersion: string | null): Promise<Snapshot> {
    await this.#current();
    // Read after the wait: the view that is kept must be that of the latest catalogue.
    const { catalogue, packed, version } = this.#loaded ?? (await this.#read());
    this.#packedView ??= JSON.stringify(this.#view(catalogue));
    return { view: this.#packedView, version, catalogue: version === knownVersion ? null : packed };
  }

  async #roomOf(id: string): Promise<number> {
    const host = (await this.#current()).catalogue.providers.find((each) => each.id === id);
    return host?.kind === "host" && host.admission.approved ? MAX_STATUS_CHARS : MAX_PENDING_STATUS_CHARS;
  }

  #keep(host: Published): void {
    this.#hosts.set(host.id, host);
    this.ctx.storage.kv.put(HOST_PREFIX + host.id, host);
    this.#history.add(host, Date.now());
    this.#changed(host.id);
  }

  #changed(id: string): void {
    this.#changedAt.set(id, ++this.#changes);
    this.#packedView = null;
    this.#director.request(DIRECT_MS);
  }

  #view(catalogue: FleetCatalogue): FleetView {
    return { hosts: hostViews(catalogue, this.#statusOf), clouds: [...this.#clouds.values()] };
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
    const whole = packed + JSON.stringify(catalogue.providers);
    // A slow read must not undo a later one.
    if (this.#loaded && read < this.#latestRead) return this.#loaded;
    this.#latestRead = read;
    this.#loadedAt = Date.now();
    if (whole === this.#loaded?.whole) return this.#loaded;
    this.#loaded = { catalogue, packed, whole, version: crypto.randomUUID() };
    this.#packedView = null;
    this.#director.request(DIRECT_MS);
    return this.#loaded;
  }

  async #direct(): Promise<void> {
    const { catalogue } = await this.#current();
    const changes = [...directivesFor(catalogue, this.#view(catalogue), this.#statusOf, this.#directives)].filter(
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
