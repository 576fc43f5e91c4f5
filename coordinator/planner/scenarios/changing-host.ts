import type { HostReport, Inventory } from "../../../schema/host-report.ts";
import type { ModelSpec } from "../../simulator/host-file.ts";
import { SimulatedHost } from "../../simulator/simulated-host.ts";
import { SimulatedLane } from "../../simulator/simulated-lane.ts";

/** Longer than any story's round trip, as the agent's own grace is meant to be. */
const GRACE_MS = 1500;

/** A simulated host whose models come and go. Unlike the agent it never stops a lane itself, so the planner must. */
export class ChangingHost extends SimulatedHost {
  readonly removed = new Set<string>();
  readonly #changes = new Map<string, { next: ModelSpec | null; sinceMs: number }>();

  /** Null removes the model. Returns what the agent says at once. */
  change(model: string, fields: Partial<ModelSpec> | null, nowMs: number): HostReport {
    const lane = this.lane(model);
    const next = fields && { ...lane.spec, ...fields };
    if (this.removed.has(model)) return next ? this.#replace(lane, next, nowMs) : { deployments: [], lanes: [] };
    this.#changes.set(model, { next, sinceMs: nowMs });
    return this.report(lane, nowMs);
  }

  /** Carries out the changes whose lanes have stopped. */
  finishChanges(nowMs: number): HostReport[] {
    const due = [...this.#changes].filter(([model]) => this.#dueMs(model, nowMs) <= nowMs + 1e-6);
    return due.map(([model, { next }]) => {
      this.#changes.delete(model);
      if (next) return this.#replace(this.lane(model), next, nowMs);
      this.removed.add(model);
      return { deployments: [], lanes: [], removed: [model] };
    });
  }

  override nextEventMs(nowMs: number): number {
    return Math.min(super.nextEventMs(nowMs), ...[...this.#changes.keys()].map((model) => this.#dueMs(model, nowMs)));
  }

  override inventory(nowMs: number): Inventory {
    const whole = super.inventory(nowMs);
    return { ...whole, ...this.#amend(whole) };
  }

  override report(lane: SimulatedLane, nowMs: number): HostReport {
    return this.#amend(super.report(lane, nowMs));
  }

  #amend({ deployments, lanes }: HostReport): Pick<HostReport, "deployments" | "lanes"> {
    const stays = ({ model }: { model: string }): boolean => !this.removed.has(model);
    return {
      lanes: lanes.filter(stays),
      deployments: deployments.filter(stays).map((deployment) => {
        const change = this.#changes.get(deployment.model);
        return change ? { ...deployment, retiring: change.next ? "replaced" : "removed" } : deployment;
      }),
    };
  }

  #dueMs(model: string, nowMs: number): number {
    const { state, state_ms } = this.lane(model).laneReport(nowMs);
    if (state !== "stopped" && state !== "failed") return Infinity;
    return Math.max(this.#changes.get(model)?.sinceMs ?? Infinity, nowMs - state_ms) + GRACE_MS;
  }

  #replace(old: SimulatedLane, spec: ModelSpec, nowMs: number): HostReport {
    const lane = new SimulatedLane(spec);
    lane.commandId = this.removed.delete(spec.name) ? 0 : old.commandId;
    this.lanes[this.lanes.indexOf(old)] = lane;
    return this.report(lane, nowMs);
  }
}
