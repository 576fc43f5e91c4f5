import type { DeviceReport, MemoryReport } from "../../schema/host-report.ts";
import type { Lane } from "./lane.ts";

const GPU_HEADROOM_MIB = 500;
const RAM_HEADROOM_MIB = 256;

/** What lanes could use of a device if no other program ran. */
export function usableMib(device: DeviceReport): number {
  return Math.max(0, device.memory_total_mib - (device.kind === "gpu" ? GPU_HEADROOM_MIB : RAM_HEADROOM_MIB));
}

/** A lane in transition holds the larger of its two sizes. */
export function heldMib(lane: Lane): number {
  if (!lane.hasProcess) return 0;
  const { awake_mib, asleep_mib } = lane.deployment.footprint;
  return lane.state === "asleep" ? asleep_mib : awake_mib;
}

/** What a lane will hold once its transition ends. */
export function settledMib(lane: Lane): number {
  if (lane.state === "stopping") return 0;
  return lane.state === "falling_asleep" ? lane.deployment.footprint.asleep_mib : heldMib(lane);
}

/** Free memory per device and under the owner's limit. It is derived from lane states, and never kept. */
export class Ledger {
  readonly #freeMib = new Map<string, number>();
  readonly #tenants = new Map<string, Lane[]>();
  /** Every lane that holds memory. */
  readonly lanes: Lane[] = [];
  readonly deviceIds: string[];
  /** Whether the owner's limit can run out before the devices do, which makes all lanes rivals. */
  readonly limited: boolean;
  limitFreeMib: number;

  constructor(memory: MemoryReport, lanes: Iterable<Lane>, sizeMib: (lane: Lane) => number) {
    let capacityMib = 0;
    for (const device of memory.devices) {
      const freeMib = Math.max(0, usableMib(device) - device.memory_other_mib);
      this.#freeMib.set(device.id, freeMib);
      this.#tenants.set(device.id, []);
      capacityMib += freeMib;
    }
    this.deviceIds = [...this.#freeMib.keys()];
    this.limitFreeMib = memory.limit_mib ?? Infinity;
    this.limited = this.limitFreeMib < capacityMib;
    for (const lane of lanes) {
      const mib = sizeMib(lane);
      if (mib === 0) continue;
      this.lanes.push(lane);
      this.book(lane.devices, mib);
      for (const id of lane.devices) this.#tenants.get(id)?.push(lane);
    }
  }

  freeMib(deviceId: string): number {
    return this.#freeMib.get(deviceId) ?? -Infinity;
  }

  /** The lanes that hold memory on these devices. One that spans several is listed for each. */
  tenants(devices: readonly string[]): Lane[] {
    const lanes: Lane[] = [];
    for (const id of devices) lanes.push(...(this.#tenants.get(id) ?? []));
    return lanes;
  }

  /** Takes `mib`, split evenly over the devices. A negative amount gives it back. */
  book(devices: readonly string[], mib: number): void {
    this.limitFreeMib -= mib;
    for (const id of devices) this.#freeMib.set(id, this.freeMib(id) - mib / devices.length);
  }

  /** Whether the lane could load somewhere with no victim. */
  hasRoomFor({ deployment: { gpus, footprint } }: Lane): boolean {
    const roomy = this.deviceIds.filter((id) => covers(this.freeMib(id), footprint.awake_mib / gpus));
    return roomy.length >= gpus && covers(this.limitFreeMib, footprint.awake_mib);
  }

  fits(devices: readonly string[], mib: number): boolean {
    return covers(this.limitFreeMib, mib) && devices.every((id) => covers(this.freeMib(id), mib / devices.length));
  }
}

/** Shares are fractions, so an exact fit must survive rounding. */
export function covers(freeMib: number, neededMib: number): boolean {
  return freeMib >= neededMib - 1e-6;
}

/** Host RAM that sleeping lanes may use. */
export function ramCapacityMib(memory: MemoryReport): number {
  return memory.ram ? memory.ram.total_mib - memory.ram.other_mib - RAM_HEADROOM_MIB : Infinity;
}
