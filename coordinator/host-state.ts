import type { ProviderStatus } from "../schema/admin.ts";
import type { CareReport } from "../schema/host-care.ts";
import {
  type DeploymentReport,
  type HostReport,
  type Inventory,
  type LaneReport,
  MAX_MODELS_PER_HOST,
  type MemoryReport,
} from "../schema/host-report.ts";
import { ProtocolError } from "../schema/tunnel/protocol.ts";
import type { ModelView } from "./planner/contract.ts";
import type { Identity } from "./ticket.ts";

const MAX_LANE_NAME_CHARS = 200;
const NO_SIGNALS = { running: 0, waiting: null, kv_cache_usage: null, ttft_ms: null, service_ms: null };

/** The host's latest word on each device, deployment and lane. */
export class HostState {
  readonly #deployments = new Map<string, DeploymentReport>();
  readonly #lanes = new Map<string, LaneReport>();
  #labels: Record<string, string>;
  #memory: MemoryReport;
  #care: CareReport | undefined;
  #draining = false;

  constructor(labels: Record<string, string>, inventory: Inventory) {
    this.#labels = labels;
    this.#memory = inventory.memory;
    this.merge(inventory);
  }

  /** Its agent is about to stop. */
  get draining(): boolean {
    return this.#draining;
  }

  /** Returns whether more than signals changed. */
  merge(report: HostReport): boolean {
    const { removed = [], draining = this.#draining } = report;
    let changed = report.deployments.length + removed.length > 0 || draining !== this.#draining || !!report.labels;
    this.#draining = draining;
    this.#labels = report.labels ?? this.#labels;
    this.#care = report.care ?? this.#care;
    for (const model of removed) {
      this.#deployments.delete(model);
      this.#lanes.delete(model);
    }
    this.#memory = report.memory ?? this.#memory;
    for (const deployment of report.deployments) this.#deployments.set(deployment.model, deployment);
    if (this.#deployments.size > MAX_MODELS_PER_HOST) throw new ProtocolError("too many models");
    for (const lane of report.lanes) {
      if (!this.#deployments.has(lane.model)) throw new ProtocolError("lane of a model that was not announced");
      changed ||= this.#lanes.get(lane.model)?.state !== lane.state;
      this.#lanes.set(lane.model, lane);
    }
    return changed;
  }

  /** For a request's record, such as "vllm on gpu0, gpu1". */
  laneName(model: string): string | null {
    const engine = this.#deployments.get(model)?.engine ?? null;
    const devices = this.#lanes.get(model)?.devices ?? [];
    return engine && devices.length > 0 ? `${engine} on ${devices.join(", ")}`.slice(0, MAX_LANE_NAME_CHARS) : engine;
  }

  status(identity: Identity, views: ModelView[]): Omit<ProviderStatus, "status"> {
    const status: Omit<ProviderStatus, "status"> = {
      ...identity,
      labels: this.#labels,
      memory_limit_mib: this.#memory.limit_mib,
      devices: this.#memory.devices,
      deployments: [],
      lanes: [],
      ...(this.#care && { care: this.#care }),
    };
    for (const { model, state, devices, running, queued, pinned, tier, expectedWaitMs, awake, serviceMs } of views) {
      const deployment = this.#deployments.get(model);
      if (!deployment) continue;
      const { type, engine, detail, context_length, parallel, footprint, costs, failure, origin, gpus } = deployment;
      status.deployments.push({
        ...{ model, type, engine, status: deployment.status, detail, context_length, parallel, footprint, costs },
        ...{ gpus, pinned, awake, running, queued, service_ms: serviceMs, tier, expected_wait_ms: expectedWaitMs },
        ...(failure && { failure }),
        ...(origin && { origin }),
      });
      if (state === "stopped") continue;
      const lane = this.#lanes.get(model);
      status.lanes.push({
        model,
        state,
        devices,
        error: lane?.error ?? null,
        ...(lane?.failure && { failure: lane.failure }),
        ...(lane?.signals ?? NO_SIGNALS),
        running,
      });
    }
    return status;
  }
}
