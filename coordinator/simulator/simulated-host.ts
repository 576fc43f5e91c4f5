import type { HostReport, Inventory, LaneCommand, MemoryReport } from "../../schema/host-report.ts";
import { covers, ramCapacityMib, usableMib } from "../planner/ledger.ts";
import type { HostSpec } from "./host-file.ts";
import { SimulatedLane } from "./simulated-lane.ts";

/** A machine and its agent. It keeps its own books, and throws if the planner overcommits them. */
export class SimulatedHost {
  readonly lanes: SimulatedLane[];
  readonly #spec: HostSpec;
  readonly memory: MemoryReport;

  constructor(spec: HostSpec) {
    this.#spec = spec;
    this.lanes = spec.models.map((model) => new SimulatedLane(model));
    this.memory = {
      devices: spec.gpus_mib.map((mib, index) => ({
        id: `gpu${index}`,
        name: `GPU ${index}`,
        kind: "gpu",
        memory_total_mib: mib,
        memory_free_mib: null,
        memory_other_mib: 0,
        utilization_percent: null,
        temperature_c: null,
        power_w: null,
      })),
      ram: spec.ram_mib === undefined ? null : { total_mib: spec.ram_mib, other_mib: 0 },
      limit_mib: spec.limit_mib ?? null,
    };
    if (spec.start === "asleep") for (const lane of this.lanes) this.#startAsleep(lane);
  }

  lane(model: string): SimulatedLane {
    const lane = this.lanes.find(({ spec }) => spec.name === model);
    if (!lane) throw new Error(`The simulated host has no ${model}`);
    return lane;
  }

  inventory(nowMs: number): Inventory {
    for (const lane of this.lanes) lane.commandId = 0;
    return {
      memory: this.memory,
      deployments: this.lanes.map((lane) => lane.deploymentReport()),
      lanes: this.lanes.map((lane) => lane.laneReport(nowMs)),
    };
  }

  report(lane: SimulatedLane, nowMs: number): HostReport {
    return { deployments: [lane.deploymentReport()], lanes: [lane.laneReport(nowMs)] };
  }

  command(command: LaneCommand, nowMs: number): void {
    const lane = this.lane(command.model);
    const ahead = this.#spec.transitions === "per_host" ? this.lanes : [];
    lane.begin(command, nowMs, Math.max(nowMs, ...ahead.map(({ transition }) => transition?.endsAtMs ?? nowMs)));
    if (this.#hasNeighbour(lane, (other) => other.transition !== null)) {
      throw new Error(`${command.model} began to ${command.action} during another transition on its GPUs`);
    }
    if (this.#overcommitted()) throw new Error(`The ${command.action} of ${command.model} ran out of memory`);
  }

  nextEventMs(nowMs: number): number {
    return Math.min(...this.lanes.map((lane) => lane.nextEventMs(nowMs, this.#slowdown(lane))));
  }

  /** Returns the requests that finish by `toMs`, which must not be past `nextEventMs`. */
  generate(fromMs: number, toMs: number): number[] {
    const busy = this.lanes.filter((lane) => lane.generations.length > 0);
    const slowdowns = busy.map((lane) => this.#slowdown(lane));
    const finished: number[] = [];
    for (const [index, lane] of busy.entries()) finished.push(...lane.generate(fromMs, toMs, slowdowns[index] ?? 1));
    return finished;
  }

  #hasNeighbour(lane: SimulatedLane, test: (other: SimulatedLane) => boolean): boolean {
    return this.lanes.some(
      (other) => other !== lane && test(other) && other.devices.some((id) => lane.devices.includes(id)),
    );
  }

  #slowdown(lane: SimulatedLane): number {
    const shared = lane.generations.length > 0 && this.#hasNeighbour(lane, (other) => other.generations.length > 0);
    return shared ? this.#spec.shared_slowdown : 1;
  }

  #sumOn(deviceId: string, sizeMib: (lane: SimulatedLane) => number): number {
    return this.lanes
      .filter((lane) => lane.devices.includes(deviceId))
      .reduce((sum, lane) => sum + sizeMib(lane) / lane.devices.length, 0);
  }

  #overcommitted(): boolean {
    const total = (field: "heldMib" | "heldRamMib") => this.lanes.reduce((sum, lane) => sum + lane[field], 0);
    const { devices, limit_mib } = this.memory;
    const held = (lane: SimulatedLane) => lane.heldMib;
    return (
      devices.some((device) => !covers(usableMib(device), this.#sumOn(device.id, held))) ||
      !covers(limit_mib ?? Infinity, total("heldMib")) ||
      !covers(Math.max(0, ramCapacityMib(this.memory)), total("heldRamMib"))
    );
  }

  /** As if the lane had loaded on the least subscribed GPUs and slept. One for which there is no room stays stopped. */
  #startAsleep(lane: SimulatedLane): void {
    const { name: model, gpus, awake_mib, can_sleep } = lane.spec;
    const devices = this.memory.devices
      .filter((device) => covers(usableMib(device), awake_mib / gpus))
      .map((device) => ({
        id: device.id,
        load: this.#sumOn(device.id, ({ spec }) => spec.awake_mib) / usableMib(device),
      }))
      .sort((a, b) => a.load - b.load)
      .slice(0, gpus)
      .map(({ id }) => id);
    if (!can_sleep || devices.length < gpus) return;
    const carryOut = (action: "load" | "sleep" | "stop") => {
      lane.begin({ id: 1, model, action, devices }, 0);
      lane.settle(0);
    };
    carryOut("load");
    carryOut("sleep");
    if (this.#overcommitted()) carryOut("stop");
  }
}
