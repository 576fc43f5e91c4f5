import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../../schema/failure.ts";
import type { DeviceReport, MemoryReport } from "../../schema/host-report.ts";
import { type ProcessMemory, readProcessMemory } from "../process/process-memory.ts";
import type { SetupContext } from "../setup-context.ts";
import { DeviceLocks } from "./device-locks.ts";
import { findGpus, type Machine, THIS_MACHINE } from "./find-gpus.ts";
import type { Gpu, GpuProcess, GpuSource } from "./gpu.ts";
import { type Device, type Hardware, surveyDevices } from "./survey.ts";
import { type Capacity, readCpuLimit, readSystemMemory } from "./system-memory.ts";

const RELEASE_WAIT_MS = 10_000;
const RELEASE_POLL_MS = 100;
const RELEASE_SLACK_MIB = 128;
/** Routine readings may take this share of the time. nvidia-smi takes seconds where the driver is not kept loaded. */
const ROUTINE_SHARE = 1 / 250;
const MAX_ROUTINE_GAP_MS = 15 * 60_000;

/** An engine's stay on some devices. `Devices` keeps its figures up to date. */
export class Tenant {
  readonly deviceIds: string[];
  readonly pids: () => number[];
  readonly heldMib = new Map<string, number>();
  /** Whether the last reading gave a figure for each of its devices. */
  measured = false;
  ram: ProcessMemory | null = null;
  /** Set while it holds its devices' locks. What changes on them is then taken to be its doing. */
  moving = true;
  /** From then on its RAM is booked to it, and no longer to other programs. */
  hasSlept = false;

  constructor(deviceIds: string[], pids: () => number[]) {
    this.deviceIds = deviceIds;
    this.pids = pids;
  }

  get totalMib(): number {
    return sum([...this.heldMib.values()]);
  }
}

/** This host's devices, and how much of each is held by which lane or by other programs. */
export class Devices {
  readonly locks = new DeviceLocks();
  readonly #context: SetupContext;
  #limitMib: number | null;
  readonly #tenants = new Set<Tenant>();
  readonly #otherMib = new Map<string, number>();
  readonly #machine: Machine;
  #source: GpuSource | null = null;
  #cpuLimitCores: number | null = null;
  #gpus: Gpu[] = [];
  #devices: Device[] = [];
  #ram: Capacity = { totalMib: 0, freeMib: null };
  #reading: Promise<void> = Promise.resolve();
  #nextReading: Promise<void> | null = null;
  #routineAtMs = 0;
  #unreadable = false;

  constructor(limitMib: number | null, context: SetupContext, machine = THIS_MACHINE) {
    this.#machine = machine;
    this.#limitMib = limitMib;
    this.#context = context;
  }

  /** Fixes the set of devices for this run. */
  async discover(): Promise<void> {
    const { source, gpus, problems } = await findGpus(this.#context, this.#machine);
    for (const { problem, advice } of problems) this.#context.reporter.warn(`${problem} ${advice}`);
    this.#source = source;
    this.#gpus = gpus;
    this.#cpuLimitCores = readCpuLimit(this.#machine.root);
    await this.#account([]);
  }

  setLimit(limitMib: number | null): void {
    this.#limitMib = limitMib;
  }

  get hardware(): Hardware {
    return {
      accelerator: this.#source?.accelerator ?? "cpu",
      devicesMib: this.#devices.map((device) => device.totalMib).sort((a, b) => b - a),
      limitMib: this.#limitMib,
      ramMib: this.#ram.totalMib,
      sharesRam: this.#devices.some((device) => device.sharesRam),
      cpuLimitCores: this.#cpuLimitCores,
    };
  }

  /** Those of `ids` that exist, each once. */
  find(ids: string[]): Device[] {
    return this.#devices.filter((device) => ids.includes(device.id));
  }

  /** Takes a reading that begins after this call. It never fails: what cannot be read becomes unknown. */
  refresh(): Promise<void> {
    // All who ask during one reading share the next.
    this.#nextReading ??= this.#reading.then(async () => {
      this.#nextReading = null;
      const startedAtMs = performance.now();
      await this.#account(this.#source ? await this.#readGpus(this.#source) : []);
      const tookMs = performance.now() - startedAtMs;
      // A tool that hung cost no work, and must be tried again soon.
      this.#routineAtMs = this.#unreadable ? 0 : startedAtMs + Math.min(tookMs / ROUTINE_SHARE, MAX_ROUTINE_GAP_MS);
    });
    this.#reading = this.#nextReading;
    return this.#reading;
  }

  /** For a timer. Where readings are costly it leaves some out, so that an idle host stays idle. */
  async refreshRoutinely(): Promise<void> {
    if (performance.now() >= this.#routineAtMs) await this.refresh();
  }

  moveIn(deviceIds: string[], pids: () => number[]): Tenant {
    const tenant = new Tenant(deviceIds, pids);
    this.#tenants.add(tenant);
    return tenant;
  }

  /** Once its processes have gone, waits for the driver to free their memory. Returns the MiB that it did not. */
  async moveOut(tenant: Tenant): Promise<number> {
    tenant.moving = true;
    const deadline = performance.now() + RELEASE_WAIT_MS;
    // RAM comes back with the exit itself, and other programs move it too much for the difference to mean anything.
    const lags = this.find(tenant.deviceIds).some((device) => !device.sharesRam);
    const stuckMib = () => (lags && tenant.measured && tenant.totalMib > RELEASE_SLACK_MIB ? tenant.totalMib : 0);
    await this.refresh();
    while (stuckMib() > 0 && performance.now() < deadline && !this.#context.signal.aborted) {
      await delay(RELEASE_POLL_MS);
      await this.refresh();
    }
    this.#tenants.delete(tenant);
    for (const [id, mib] of tenant.heldMib) this.#otherMib.set(id, (this.#otherMib.get(id) ?? 0) + mib);
    return stuckMib();
  }

  report(): MemoryReport {
    const { totalMib, freeMib } = this.#ram;
    const bookedMib = sum([...this.#tenants].map(({ hasSlept, ram }) => (hasSlept ? (ram?.anonymousMib ?? 0) : 0)));
    const other_mib = Math.max(0, Math.round(totalMib - (freeMib ?? totalMib) - bookedMib));
    return {
      devices: this.#devices.map((device) => this.#describe(device)),
      ram: this.hardware.sharesRam ? null : { total_mib: totalMib, other_mib },
      limit_mib: this.#limitMib,
    };
  }

  #describe({ id, name, kind, totalMib, freeMib, gpu }: Device): DeviceReport {
    return {
      id,
      name,
      kind,
      memory_total_mib: totalMib,
      memory_free_mib: freeMib,
      memory_other_mib: Math.round(this.#otherMib.get(id) ?? 0),
      utilization_percent: gpu?.utilizationPercent ?? null,
      temperature_c: gpu?.temperatureC ?? null,
      power_w: gpu?.powerW ?? null,
    };
  }

  async #readGpus(source: GpuSource): Promise<GpuProcess[]> {
    let fresh: Gpu[] = [];
    try {
      fresh = await source.read();
      this.#unreadable = false;
    } catch (error) {
      if (!this.#unreadable && !this.#context.signal.aborted) {
        this.#context.reporter.warn(`Free GPU memory is unknown for now, because ${messageOf(error)}`);
      }
      this.#unreadable = true;
    }
    const unknown = { freeMib: null, utilizationPercent: null, temperatureC: null, powerW: null };
    this.#gpus = this.#gpus.map((gpu) => ({
      ...gpu,
      ...(fresh.find(({ uuid }) => uuid === gpu.uuid) ?? unknown),
      totalMib: gpu.totalMib,
      integrated: gpu.integrated,
    }));
    if (this.#unreadable || this.#tenants.size === 0) return [];
    return (await source.processes?.().catch(() => [])) ?? [];
  }

  async #account(processes: GpuProcess[]): Promise<void> {
    const pids = new Map([...this.#tenants].map((tenant) => [tenant, tenant.pids()]));
    for (const [tenant, own] of pids) tenant.ram = await readProcessMemory(own);
    this.#ram = readSystemMemory(this.#machine.root);
    this.#devices = surveyDevices(this.#gpus, this.#ram);
    for (const tenant of pids.keys()) tenant.measured = true;
    for (const device of this.#devices) {
      const tenants = [...this.#tenants].filter((tenant) => tenant.deviceIds.includes(device.id));
      this.#apportion(device, tenants, (tenant) => {
        if (device.kind === "cpu") return tenant.ram?.anonymousMib ?? null;
        const own = processes.filter(({ uuid, pid }) => uuid === device.id && pids.get(tenant)?.includes(pid));
        return own.length > 0 ? sum(own.map(({ usedMib }) => usedMib)) : null;
      });
    }
  }

  /** A tenant that cannot be seen by its processes is given the difference while it moves, and keeps it after. */
  #apportion(device: Device, tenants: Tenant[], seenMib: (tenant: Tenant) => number | null): void {
    const { id, totalMib, freeMib } = device;
    let mover: Tenant | undefined;
    for (const tenant of tenants) {
      const mib = seenMib(tenant);
      if (mib !== null) tenant.heldMib.set(id, mib);
      else if (tenant.moving && freeMib !== null) mover = tenant;
      else tenant.measured = false;
    }
    if (freeMib === null) return;
    const settledMib = sum(tenants.map((tenant) => (tenant === mover ? 0 : (tenant.heldMib.get(id) ?? 0))));
    const restMib = Math.max(0, totalMib - freeMib - settledMib);
    const otherMib = mover ? Math.min(restMib, this.#otherMib.get(id) ?? 0) : restMib;
    this.#otherMib.set(id, otherMib);
    mover?.heldMib.set(id, restMib - otherMib);
  }
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
