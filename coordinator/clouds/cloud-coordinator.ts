import { DurableObject } from "cloudflare:workers";
import { ApiError } from "../../schema/api-error.ts";
import type { Outcome, RecordDraft } from "../../schema/request-record.ts";
import { type Bindings, fleetOf } from "../bindings.ts";
import { Ledger } from "../ledger/ledger.ts";
import { WriteBehind } from "../write-behind.ts";
import { type Closure, Gate, type GateState, type Verdict } from "./gate.ts";
import type { KeyState } from "./key-pool.ts";
import { type Lease, type Receipt, type Refusal, refusalFor, targetFor, unavailable } from "./lease.ts";
import { keyHint, readCloud, type StoredCloud } from "./stored-cloud.ts";

const STATE_KEY = "state";

export interface CloudStatus {
  status: "online" | Closure["cause"];
  /** Times are in milliseconds since 1970. */
  unavailable_until: number | null;
  /** Empty for an endpoint that needs no key, and when the keys cannot be decrypted. */
  keys: { hint: string; state: "ready" | KeyState["cause"]; until: number | null }[];
}

interface Saved {
  generation: string;
  gate?: GateState;
}

interface Loaded {
  cloud: StoredCloud;
  generation: string;
  gate: Gate;
  /** The gate's state as storage has it. */
  savedJson: string;
}

/** The authority on one cloud's keys and health. The calls themselves are made by Workers, so no token passes here. */
export class CloudCoordinator extends DurableObject<Bindings> {
  readonly #id = this.ctx.id.name ?? "";
  readonly #ledger = new Ledger(this.ctx.storage, this.env);
  readonly #publisher = new WriteBehind("a cloud's availability", () => this.#publish());
  #loading: Promise<Loaded | ApiError> | null = null;
  /** Undefined until this instance has published. */
  #published: Closure | null | undefined;

  /** `tried` holds the keys that this request has had. Each lease is owed a `report`. */
  async lease(modelName: string, tried: number[]): Promise<Lease | Refusal> {
    const loaded = await this.#load();
    if (loaded instanceof ApiError) return unavailable(loaded.message);
    const { cloud, gate, generation } = loaded;
    const model = cloud.settings.models.find(({ name }) => name === modelName);
    if (!model) return unavailable(`The cloud "${cloud.name}" no longer has the model "${modelName}".`);
    if (cloud.settings.draining) return unavailable(`The cloud "${cloud.name}" is draining.`);
    const now = Date.now();
    const permit = gate.admit(now, tried);
    if (!permit) return refusalFor(cloud.name, gate.closure(now) ?? { cause: "rate_limited", until: now }, now);
    this.#save(loaded);
    const secrets = { key: cloud.keys[permit.key] ?? null, headers: cloud.headers };
    return { target: targetFor(cloud.settings, model, secrets), receipt: { ...permit, generation } };
  }

  /** `end` is set when the request has ended here. Where the end of its reply must wait for the settlement, so does this. */
  async report(receipt: Receipt, verdict: Verdict, end: [RecordDraft, Outcome] | null): Promise<void> {
    const settled = end && this.#ledger.add(...end);
    const loaded = await this.#load();
    if (!(loaded instanceof ApiError) && receipt.generation === loaded.generation) {
      loaded.gate.report(receipt, verdict, Date.now());
      if (this.#save(loaded)) this.#publisher.request(0);
    }
    await settled;
  }

  override alarm(): Promise<void> {
    return this.#ledger.alarm();
  }

  /** Call after each change to the provider's settings or secrets. Every key and the breaker start afresh. */
  async reload(): Promise<void> {
    this.#loading = null;
    this.ctx.storage.kv.put<Saved>(STATE_KEY, { generation: crypto.randomUUID() });
    this.#publisher.request(0);
    await this.#publisher.flush();
  }

  /** Call once the provider's row is gone. Requests that are running finish, and are logged. */
  async remove(): Promise<void> {
    this.#loading = null;
    await this.#publisher.flush();
    // Not all of storage, where records may be waiting for D1.
    this.ctx.storage.kv.delete(STATE_KEY);
    await fleetOf(this.env).remove(this.#id);
  }

  async status(): Promise<CloudStatus> {
    const loaded = await this.#load();
    if (loaded instanceof ApiError) return { status: "keys_refused", unavailable_until: null, keys: [] };
    const now = Date.now();
    const closure = loaded.gate.closure(now);
    const keys = loaded.gate.state.keys.flatMap(({ cause, until }, index): CloudStatus["keys"] => {
      const key = loaded.cloud.keys[index];
      if (!key) return [];
      return [{ hint: keyHint(key), ...(until > now ? { state: cause, until } : { state: "ready", until: null }) }];
    });
    return { status: closure?.cause ?? "online", unavailable_until: closure?.until ?? null, keys };
  }

  /** Never gives what was read before a `reload` that came meanwhile. A failure of the database is not remembered. */
  async #load(): Promise<Loaded | ApiError> {
    this.#loading ??= this.#read();
    const loading = this.#loading;
    try {
      const loaded = await loading;
      return this.#loading === loading ? loaded : this.#load();
    } catch (error) {
      if (this.#loading === loading) this.#loading = null;
      throw error;
    }
  }

  async #read(): Promise<Loaded | ApiError> {
    try {
      const cloud = await readCloud(this.env, this.#id);
      const saved = this.ctx.storage.kv.get<Saved>(STATE_KEY);
      const gate = new Gate(cloud.keys.length, saved?.gate);
      return { cloud, gate, generation: saved?.generation ?? "", savedJson: JSON.stringify(gate.state) };
    } catch (error) {
      if (error instanceof ApiError) return error;
      throw error;
    }
  }

  /** Writes only a change, so never for a request that goes well. Returns whether there was one. */
  #save(loaded: Loaded): boolean {
    const json = JSON.stringify(loaded.gate.state);
    if (json === loaded.savedJson) return false;
    loaded.savedJson = json;
    this.ctx.storage.kv.put<Saved>(STATE_KEY, { generation: loaded.generation, gate: loaded.gate.state });
    return true;
  }

  async #publish(): Promise<void> {
    const loaded = await this.#load();
    if (loaded instanceof ApiError) return;
    const closure = loaded.gate.closure(Date.now());
    if (JSON.stringify(closure) === JSON.stringify(this.#published)) return;
    const view = { id: this.#id, unavailable_until: closure?.until ?? 0, cause: closure?.cause ?? null };
    await fleetOf(this.env).publishCloud(view);
    this.#published = closure;
  }
}
