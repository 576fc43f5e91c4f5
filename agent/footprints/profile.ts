import { createHash } from "node:crypto";
import type { ModelConfig } from "../../schema/host-config.ts";
import type { Costs, Footprint } from "../../schema/host-report.ts";
import type { Tenant } from "../devices/devices.ts";
import type { Engine } from "../engines/engine.ts";
import type { MeasurementFile, Measurements } from "./measurement-file.ts";

/** Of the newest time in the kept one. A cold disk cache makes single loads vary a lot. */
const NEW_TIME_WEIGHT = 0.5;
const NOTABLE_GROWTH = 1.05;
const NOTABLE_SERVICE_CHANGE = 0.25;

/** What one model costs on this host with its present settings: measured where it has been, and else estimated. */
export class Profile {
  readonly #model: ModelConfig;
  readonly #engine: Engine;
  readonly #file: MeasurementFile;
  readonly #key: string;
  #room: number | undefined;

  constructor(model: ModelConfig, engine: Engine, file: MeasurementFile) {
    this.#model = model;
    this.#engine = engine;
    this.#file = file;
    const identity = JSON.stringify([model.name, model.gpus, model.memory, engine.parallel, engine.settings]);
    this.#key = createHash("sha256").update(identity).digest("base64url");
  }

  get parallel(): number {
    const { parallel, mayLowerParallel } = this.#engine;
    return mayLowerParallel ? Math.min(parallel, this.#room ?? parallel) : parallel;
  }

  get canSleep(): boolean {
    return this.#engine.canSleep && !this.#known.cannot_sleep;
  }

  get footprint(): Footprint {
    const { estimate, name } = this.#engine;
    const known = this.#known;
    const configuredMib = name === "external" ? 0 : this.#model.memory;
    const awake_mib = configuredMib ?? known.awake_mib ?? estimate.awakeMib;
    return {
      awake_mib,
      asleep_mib: this.canSleep ? Math.min(awake_mib, known.asleep_mib ?? estimate.asleepMib) : 0,
      asleep_ram_mib: this.canSleep ? Math.max(estimate.asleepRamMib, known.asleep_ram_mib ?? 0) : 0,
      source: configuredMib !== undefined ? "configured" : known.awake_mib === undefined ? "estimated" : "measured",
    };
  }

  get costs(): Costs {
    const { load_ms = null, wake_ms = null, sleep_ms = null, stop_ms = null, service_ms = null } = this.#known;
    return { load_ms, wake_ms, sleep_ms, stop_ms, service_ms };
  }

  recordTime(cost: Exclude<keyof Costs, "service_ms">, ms: number): void {
    const keptMs = this.#known[cost] ?? ms;
    this.#update({ [cost]: Math.round(keptMs + NEW_TIME_WEIGHT * (ms - keptMs)) });
  }

  /** This comes every second under load, so only a real change is kept. */
  recordServiceTime(ms: number): void {
    const keptMs = this.#known.service_ms ?? null;
    const changed = keptMs === null || Math.abs(ms - keptMs) > Math.max(1, keptMs * NOTABLE_SERVICE_CHANGE);
    if (changed) this.#update({ service_ms: Math.round(ms) });
  }

  /** Just after a load. Returns the size, or null where it cannot be measured. */
  recordLoaded(tenant: Tenant, onCpu: boolean): number | null {
    if (!tenant.measured || tenant.totalMib === 0) return null;
    const { awakeMib, growthMib } = this.#engine.estimate;
    // Mapped weights count too, but only up to the estimate: those that the engine has copied are never read again.
    const mappedMib = onCpu ? Math.min(tenant.ram?.residentMib ?? 0, awakeMib - growthMib) : 0;
    const mib = Math.ceil(Math.max(tenant.totalMib, mappedMib));
    this.#update({ awake_mib: mib + growthMib });
    return mib;
  }

  /** At each start, since the cache's size can depend on what else is on the GPU. Unknown sets no limit. */
  recordRoom(requests: number | undefined): void {
    this.#room = requests;
  }

  /** Engines keep what their largest batch needed. */
  recordGrowth(tenant: Tenant): void {
    const grown = tenant.measured && tenant.totalMib > (this.#known.awake_mib ?? 0) * NOTABLE_GROWTH;
    if (grown) this.#update({ awake_mib: Math.ceil(tenant.totalMib) });
  }

  recordAsleep(tenant: Tenant): void {
    this.#update({ asleep_mib: Math.ceil(tenant.totalMib), asleep_ram_mib: Math.ceil(tenant.ram?.anonymousMib ?? 0) });
  }

  recordCannotSleep(): void {
    this.#update({ cannot_sleep: true });
  }

  get #known(): Measurements {
    return this.#file.get(this.#key);
  }

  #update(changes: Measurements): void {
    this.#file.update(this.#key, { model: this.#model.name, ...changes });
  }
}
