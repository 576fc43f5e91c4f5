import type { LaneState } from "../../schema/host-report.ts";
import type { EventAction, Reason } from "../../schema/reasons.ts";
import type { PlannerEffect, PlannerEvent } from "../planner/contract.ts";
import { Planner } from "../planner/planner.ts";
import { POLICIES, type PolicyName } from "./baselines.ts";
import type { HostSpec } from "./host-file.ts";
import { SimulatedHost } from "./simulated-host.ts";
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
  readonly #host: SimulatedHost;
  readonly #planner: Planner;
  readonly #result: SimulationResult;
  readonly #drains = new Set<string>();
  #open: number;
  #nowMs = 0;

  constructor(spec: HostSpec, trace: TraceRequest[], policy: PolicyName) {
    this.#host = new SimulatedHost(spec);
    // With no bound and no deadline, a policy cannot improve its percentiles by refusing the slowest requests.
    this.#planner = new Planner({ policy: POLICIES[policy], maxQueued: Infinity });
    const outcomes = trace.map((request) => ({ request, firstTokenMs: null, endedMs: null, refusal: null }));
    this.#result = { outcomes, decisions: [], changes: [], endMs: 0 };
    this.#open = trace.length;
  }

  run(): SimulationResult {
    const host = this.#host;
    const { outcomes } = this.#result;
    for (const lane of host.lanes) this.#noteState(lane);
    this.#step({ type: "inventory", inventory: host.inventory(0) });
    let arrived = 0;
    while (this.#open > 0) {
      const arrivalMs = outcomes[arrived]?.request.arrival_ms ?? Infinity;
      const tickMs = this.#planner.nextTickMs() ?? Infinity;
      const nextMs = Math.max(this.#nowMs, Math.min(arrivalMs, tickMs, host.nextEventMs(this.#nowMs)));
      if (nextMs === Infinity) throw new Error(`The planner left ${this.#open} requests waiting for ever`);
      this.#advanceTo(nextMs);
      if (arrivalMs <= nextMs) this.#arrive(arrived++);
      else if (tickMs <= nextMs) this.#step({ type: "tick" });
    }
    this.#result.endMs = this.#nowMs;
    return this.#result;
  }

  #advanceTo(nowMs: number): void {
    const finished = this.#host.generate(this.#nowMs, nowMs);
    this.#nowMs = nowMs;
    for (const id of finished) {
      const outcome = this.#outcome(id);
      outcome.endedMs = nowMs;
      this.#open--;
      const promptTokens = outcome.request.prompt_tokens;
      this.#step({ type: "leave", id, completed: true, promptTokens, outputTokens: outputTokens(outcome.request) });
    }
    for (const lane of this.#host.lanes) {
      if (!lane.transition || lane.transition.endsAtMs > nowMs) continue;
      lane.settle(nowMs);
      this.#noteState(lane);
      this.#step({ type: "report", report: this.#host.report(lane, nowMs) });
    }
  }

  /** The planner is told what a gateway could read off the request, and learns its length only when it ends. */
  #arrive(id: number): void {
    const { model, key, priority, prompt_tokens: promptTokens, max_tokens: maxTokens } = this.#outcome(id).request;
    this.#step({ type: "arrive", request: { id, model, key, priority, promptTokens, maxTokens, maxWaitMs: Infinity } });
  }

  #step(event: PlannerEvent): void {
    for (const effect of this.#planner.step(event, this.#nowMs)) this.#carryOut(effect);
  }

  #carryOut(effect: PlannerEffect): void {
    const nowMs = this.#nowMs;
    if (effect.type === "dispatch") {
      const outcome = this.#outcome(effect.id);
      const lane = this.#host.lane(outcome.request.model);
      lane.admit(effect.id, outputTokens(outcome.request), nowMs);
      outcome.firstTokenMs = nowMs + lane.spec.prefill_ms;
    } else if (effect.type === "refuse") {
      this.#outcome(effect.id).refusal = effect.refusal.message;
      this.#open--;
    } else if (effect.type === "command") {
      this.#host.command(effect.command, nowMs);
    } else if (effect.type === "record") {
      this.#result.decisions.push({ atMs: nowMs, model: effect.model, action: effect.action, reason: effect.reason });
      if (effect.action === "drain") this.#drains.add(effect.model);
      else this.#drains.delete(effect.model);
      this.#noteState(this.#host.lane(effect.model));
    }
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

function outputTokens(request: TraceRequest): number {
  return Math.min(request.output_tokens, request.max_tokens ?? Infinity);
}
