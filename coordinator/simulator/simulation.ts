import type { LaneState } from "../../schema/host-report.ts";
import type { EventAction, Reason } from "../../schema/reasons.ts";
import type { PolicyName } from "./baselines.ts";
import type { HostSpec } from "./host-file.ts";
import { PlannedHost } from "./planned-host.ts";
import type { SimulatedLane } from "./simulated-lane.ts";
import type { TraceRequest } from "./trace-file.ts";

export interface Outcome {
  request: TraceRequest;
  /** Null for a request that was refused. */
  firstTokenMs: number | null;
  endedMs: number | null;
  refusal: string | null;
}

export interface Decision {
  atMs: number;
  model: string;
  action: EventAction;
  reason: Reason;
}

export interface StateChange {
  atMs: number;
  model: string;
  state: LaneState | "stopped";
}

export interface SimulationResult {
  outcomes: Outcome[];
  decisions: Decision[];
  changes: StateChange[];
  endMs: number;
}

/** Runs the production planner against a simulated host, on a clock that jumps from one event to the next. */
export function simulate(spec: HostSpec, trace: TraceRequest[], policy: PolicyName = "laneway"): SimulationResult {
  return new Simulation(spec, trace, policy).run();
}

class Simulation {
  readonly #host: PlannedHost;
  readonly #result: SimulationResult;
  readonly #drains = new Set<string>();
  #open: number;
  #nowMs = 0;

  constructor(spec: HostSpec, trace: TraceRequest[], policy: PolicyName) {
    this.#host = new PlannedHost(spec, policy, {
      started: (id, firstTokenMs) => Object.assign(this.#outcome(id), { firstTokenMs }),
      ended: (id) => this.#close(id, { endedMs: this.#nowMs }),
      refused: ({ id, refusal }) => this.#close(id, { refusal: refusal.message }),
      decided: ({ model, action, reason }) => this.#noteDecision({ atMs: this.#nowMs, model, action, reason }),
      settled: (lane) => this.#noteState(lane),
    });
    const outcomes = trace.map((request) => ({ request, firstTokenMs: null, endedMs: null, refusal: null }));
    this.#result = { outcomes, decisions: [], changes: [], endMs: 0 };
    this.#open = trace.length;
  }

  run(): SimulationResult {
    const host = this.#host;
    for (const lane of host.machine.lanes) this.#noteState(lane);
    host.connect();
    let arrived = 0;
    while (this.#open > 0) {
      const next = this.#result.outcomes[arrived]?.request;
      const { tickMs } = host;
      const nextMs = Math.max(this.#nowMs, Math.min(next?.arrival_ms ?? Infinity, host.nextEventMs));
      if (nextMs === Infinity) throw new Error(`The planner left ${this.#open} requests waiting for ever`);
      this.#nowMs = nextMs;
      host.advanceTo(nextMs);
      if (next && next.arrival_ms <= nextMs) host.arrive(arrived++, next);
      else if (tickMs <= nextMs) host.step({ type: "tick" });
    }
    this.#result.endMs = this.#nowMs;
    return this.#result;
  }

  #close(id: number, end: Partial<Outcome>): void {
    Object.assign(this.#outcome(id), end);
    this.#open--;
  }

  #noteDecision(decision: Decision): void {
    this.#result.decisions.push(decision);
    if (decision.action === "drain") this.#drains.add(decision.model);
    else this.#drains.delete(decision.model);
    this.#noteState(this.#host.machine.lane(decision.model));
  }

  #noteState({ spec: { name: model }, state }: SimulatedLane): void {
    const draining = state === "ready" && this.#drains.has(model);
    this.#result.changes.push({ atMs: this.#nowMs, model, state: draining ? "draining" : state });
  }

  #outcome(id: number): Outcome {
    const outcome = this.#result.outcomes[id];
    if (!outcome) throw new Error(`The planner named request ${id}, which never arrived`);
    return outcome;
  }
}
