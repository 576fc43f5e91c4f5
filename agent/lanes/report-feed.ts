import { setTimeout as delay } from "node:timers/promises";
import type { HostReport, Inventory, MemoryReport } from "../../schema/host-report.ts";
import type { Devices } from "../devices/devices.ts";
import type { Deployment } from "./deployment.ts";

const SIGNAL_INTERVAL_MS = 1000;
/** A slower engine's reading goes into the next report, so that it holds up no other lane's. */
const SAMPLE_WAIT_MS = 250;
const MEMORY_INTERVAL_MS = 15_000;
/** Other programs never hold still, and each report wakes the coordinator. */
const NOTABLE_DRIFT = { mib: 256, shareOfRam: 0.1 };

interface Told {
  deployment?: string;
  signals?: string;
}

/** Tells the coordinator what has changed. An idle host says nothing, so that its coordinator can hibernate. */
export class ReportFeed {
  readonly #devices: Devices;
  readonly #send: (report: HostReport) => void;
  readonly #signal: AbortSignal;
  readonly #told = new Map<Deployment, Told>();
  readonly #active = new Set<Deployment>();
  #toldMemory: MemoryReport | null = null;
  #ticking = false;

  constructor(devices: Devices, send: (report: HostReport) => void, signal: AbortSignal) {
    this.#devices = devices;
    this.#send = send;
    this.#signal = signal;
  }

  inventory(deployments: Deployment[]): Inventory {
    this.#told.clear();
    return { memory: this.#memory(), ...this.#changes(deployments, "all") };
  }

  /** For a change of status or of state. */
  tell(deployment: Deployment, withMemory: boolean): void {
    this.publish({ ...(withMemory && { memory: this.#memory() }), ...this.#changes([deployment], "all") });
  }

  publish(report: HostReport): void {
    const empty = !report.memory && report.deployments.length + report.lanes.length === 0;
    if (!empty && !this.#signal.aborted) this.#send(report);
  }

  /** On every request's path, so it does no more than make sure of the next tick. */
  noteTraffic(deployment: Deployment): void {
    this.#active.add(deployment);
    if (!this.#ticking) void this.#tick();
  }

  /** Until the signal aborts, watches for memory that other programs take or give back. */
  async watchMemory(deployments: Deployment[]): Promise<void> {
    this.#memory();
    while (await this.#pause(MEMORY_INTERVAL_MS)) {
      await this.#devices.refresh();
      for (const { lane } of deployments) lane?.noticeMemory();
      this.publish({ ...(this.#drifted() && { memory: this.#memory() }), ...this.#changes(deployments, "none") });
    }
  }

  async #tick(): Promise<void> {
    this.#ticking = true;
    while (this.#active.size > 0 && (await this.#pause(SIGNAL_INTERVAL_MS))) {
      const sampled = [...this.#active];
      // A request that ends during the sampling marks its lane again.
      for (const deployment of sampled) if (!deployment.lane?.busy) this.#active.delete(deployment);
      await Promise.race([Promise.all(sampled.map(({ lane }) => lane?.sample())), this.#pause(SAMPLE_WAIT_MS)]);
      this.publish(this.#changes(sampled, "changed"));
    }
    this.#ticking = false;
  }

  #changes(deployments: Deployment[], lanes: "all" | "changed" | "none"): Omit<HostReport, "memory"> {
    const changes: HostReport = { deployments: [], lanes: [] };
    for (const deployment of deployments) {
      const told = this.#told.get(deployment) ?? {};
      this.#told.set(deployment, told);
      const report = deployment.report();
      if (remember(told, "deployment", report)) changes.deployments.push(report);
      const lane = lanes === "none" ? undefined : deployment.lane?.report();
      if (lane && (remember(told, "signals", lane.signals) || lanes === "all")) changes.lanes.push(lane);
    }
    return changes;
  }

  #memory(): MemoryReport {
    this.#toldMemory = this.#devices.report();
    return this.#toldMemory;
  }

  #drifted(): boolean {
    const [told, now] = [this.#toldMemory, this.#devices.report()];
    const moved = (fromMib: number | undefined, toMib: number, ramMib: number) =>
      Math.abs(toMib - (fromMib ?? 0)) > Math.max(NOTABLE_DRIFT.mib, ramMib * NOTABLE_DRIFT.shareOfRam);
    if (now.ram && moved(told?.ram?.other_mib, now.ram.other_mib, now.ram.total_mib)) return true;
    return now.devices.some(({ memory_other_mib, memory_total_mib }, at) =>
      moved(told?.devices[at]?.memory_other_mib, memory_other_mib, now.ram ? 0 : memory_total_mib),
    );
  }

  /** False once the host has closed. */
  async #pause(ms: number): Promise<boolean> {
    await delay(ms, undefined, { ref: false });
    return !this.#signal.aborted;
  }
}

/** Whether the value differs from the one remembered before. */
function remember(told: Told, part: keyof Told, value: object): boolean {
  const before = told[part];
  told[part] = JSON.stringify(value);
  return told[part] !== before;
}
