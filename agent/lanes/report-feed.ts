import { setTimeout as delay } from "node:timers/promises";
import type { CareReport } from "../../schema/host-care.ts";
import type { HostReport, Inventory, MemoryReport } from "../../schema/host-report.ts";
import type { Devices } from "../devices/devices.ts";
import type { Deployment } from "./deployment.ts";
import type { Lineup } from "./lineup.ts";

const SIGNAL_INTERVAL_MS = 1000;
/** A slower engine's reading goes into the next report, so that it holds up no other lane's. */
const SAMPLE_WAIT_MS = 250;
const CARE_INTERVAL_MS = 1000;
/** An inventory must fit in one message, however many lanes have failed. The rest give only their error. */
const MAX_FAILURES_IN_INVENTORY = 32;
const MEMORY_INTERVAL_MS = 15_000;
/** Other programs never hold still, and each report wakes the coordinator. */
const NOTABLE_DRIFT = { mib: 256, shareOfRam: 0.1 };

interface Told {
  deployment?: string;
  signals?: string;
}

export interface FeedContext {
  devices: Devices;
  lineup: Lineup;
  signal: AbortSignal;
  care(): CareReport;
  send(report: HostReport): void;
}

/** Tells the coordinator what has changed. An idle host says nothing, so that its coordinator can hibernate. */
export class ReportFeed {
  readonly #context: FeedContext;
  readonly #active = new Set<Deployment>();
  #told = new WeakMap<Deployment, Told>();
  #toldMemory: MemoryReport | null = null;
  #toldCare = { text: "", atMs: -Infinity };
  #careTimer: NodeJS.Timeout | undefined;
  #ticking = false;

  constructor(context: FeedContext) {
    this.#context = context;
  }

  inventory(): Inventory {
    this.#told = new WeakMap();
    const care = this.#context.care();
    this.#toldCare.text = JSON.stringify(care);
    const { deployments, lanes } = this.#changes(this.#context.lineup.shown, "all");
    const failed = [...lanes, ...deployments].filter(({ failure }) => failure);
    for (const report of failed.slice(MAX_FAILURES_IN_INVENTORY)) report.failure = undefined;
    return { memory: this.#memory(), deployments, lanes, care };
  }

  /** For a change of status or of state. */
  tell(deployment: Deployment, withMemory: boolean): void {
    this.say({ ...(withMemory && { memory: this.#memory() }), ...this.#changes([deployment], "all") });
  }

  tellMemory(): void {
    this.say({ memory: this.#memory() });
  }

  say({ deployments = [], lanes = [], ...rest }: Partial<HostReport>): void {
    const empty = Object.keys(rest).length + deployments.length + lanes.length === 0;
    if (!empty && !this.#context.signal.aborted) this.#context.send({ deployments, lanes, ...rest });
  }

  /** The care report goes out if it has changed, and at most once a second. */
  noteCare(): void {
    const tell = (): void => {
      this.#careTimer = undefined;
      const care = this.#context.care();
      const text = JSON.stringify(care);
      if (text === this.#toldCare.text) return;
      this.#toldCare = { text, atMs: performance.now() };
      this.say({ care });
    };
    this.#careTimer ??= setTimeout(
      tell,
      Math.max(0, this.#toldCare.atMs + CARE_INTERVAL_MS - performance.now()),
    ).unref();
  }

  /** On every request's path, so it does no more than make sure of the next tick. */
  noteTraffic(deployment: Deployment): void {
    this.#active.add(deployment);
    if (!this.#ticking) void this.#tick();
  }

  /** Until the signal aborts, watches for memory that other programs take or give back. */
  async watchMemory(): Promise<void> {
    this.#memory();
    while (await this.#pause(MEMORY_INTERVAL_MS)) {
      await this.#context.devices.refreshRoutinely();
      this.noticeMemory();
    }
  }

  /** After a reading of the devices. */
  noticeMemory(): void {
    const { lineup } = this.#context;
    for (const { lane } of lineup.shown) lane?.noticeMemory();
    this.say({ ...(this.#drifted() && { memory: this.#memory() }), ...this.#changes(lineup.shown, "none") });
  }

  async #tick(): Promise<void> {
    this.#ticking = true;
    while (this.#active.size > 0 && (await this.#pause(SIGNAL_INTERVAL_MS))) {
      const sampled = [...this.#active];
      // A request that ends during the sampling marks its lane again.
      for (const deployment of sampled) if (!deployment.lane?.busy) this.#active.delete(deployment);
      await Promise.race([Promise.all(sampled.map(({ lane }) => lane?.sample())), this.#pause(SAMPLE_WAIT_MS)]);
      this.say(this.#changes(sampled, "changed"));
    }
    this.#ticking = false;
  }

  #changes(deployments: Deployment[], lanes: "all" | "changed" | "none"): Pick<HostReport, "deployments" | "lanes"> {
    const changes: HostReport = { deployments: [], lanes: [] };
    for (const deployment of deployments) {
      // A successor is not announced before its turn, and nothing is said of a deployment after its removal.
      if (this.#context.lineup.get(deployment.model.name) !== deployment) continue;
      const told = this.#told.get(deployment) ?? {};
      this.#told.set(deployment, told);
      const report = deployment.report();
      if (remember(told, "deployment", report)) changes.deployments.push(report);
      const lane = lanes === "none" ? null : deployment.laneReport();
      if (lane && (remember(told, "signals", lane.signals) || lanes === "all")) changes.lanes.push(lane);
    }
    return changes;
  }

  #memory(): MemoryReport {
    this.#toldMemory = this.#context.devices.report();
    return this.#toldMemory;
  }

  #drifted(): boolean {
    const [told, now] = [this.#toldMemory, this.#context.devices.report()];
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
    return !this.#context.signal.aborted;
  }
}

/** Whether the value differs from the one remembered before. */
function remember(told: Told, part: keyof Told, value: object): boolean {
  const before = told[part];
  told[part] = JSON.stringify(value);
  return told[part] !== before;
}
