import type { PlannerEffect, PlannerEvent } from "../planner/contract.ts";
import { Planner } from "../planner/planner.ts";
import { POLICIES, type PolicyName } from "./baselines.ts";
import type { HostSpec } from "./host-file.ts";
import { SimulatedHost } from "./simulated-host.ts";
import type { SimulatedLane } from "./simulated-lane.ts";
import type { TraceRequest } from "./trace-file.ts";

/** Each is called in the middle of a step, so none may step the host in turn. */
export interface HostObserver {
  started(id: number, firstTokenMs: number): void;
  ended(id: number): void;
  refused(effect: Extract<PlannerEffect, { type: "refuse" }>): void;
  decided(effect: Extract<PlannerEffect, { type: "record" }>): void;
  settled(lane: SimulatedLane): void;
}

/** The production planner in charge of a simulated host: what a coordinator and its agent are together. */
export class PlannedHost {
  readonly machine: SimulatedHost;
  readonly planner: Planner;
  readonly #observer: HostObserver;
  readonly #requests = new Map<number, TraceRequest>();
  #nowMs = 0;

  constructor(spec: HostSpec, policy: PolicyName, observer: HostObserver) {
    this.machine = new SimulatedHost(spec);
    // With no bound and no deadline, a policy cannot improve its percentiles by refusing the slowest requests.
    this.planner = new Planner({ policy: POLICIES[policy], maxQueued: Infinity });
    this.#observer = observer;
  }

  connect(): void {
    this.step({ type: "inventory", inventory: this.machine.inventory(this.#nowMs) });
  }

  get tickMs(): number {
    return this.planner.nextTickMs() ?? Infinity;
  }

  get nextEventMs(): number {
    return Math.min(this.tickMs, this.machine.nextEventMs(this.#nowMs));
  }

  /** `nowMs` must not be past `nextEventMs`. The caller sends the tick, if one is due. */
  advanceTo(nowMs: number): void {
    const finished = this.machine.generate(this.#nowMs, nowMs);
    this.#nowMs = nowMs;
    for (const id of finished) {
      const request = this.#request(id);
      this.#requests.delete(id);
      this.#observer.ended(id);
      const promptTokens = request.prompt_tokens;
      this.step({ type: "leave", id, completed: true, promptTokens, outputTokens: outputTokens(request) });
    }
    for (const lane of this.machine.lanes) {
      if (!lane.transition || lane.transition.endsAtMs > nowMs) continue;
      lane.settle(nowMs);
      this.#observer.settled(lane);
      this.step({ type: "report", report: this.machine.report(lane, nowMs) });
    }
  }

  /** The planner is told what a gateway could read off the request, and learns its length only when it ends. */
  arrive(id: number, request: TraceRequest, refuseAboveMs: number | null = null): void {
    this.#requests.set(id, request);
    const { model, key, priority, prompt_tokens: promptTokens, max_tokens: maxTokens } = request;
    const limits = { maxWaitMs: Infinity, refuseAboveMs };
    this.step({ type: "arrive", request: { id, model, key, priority, promptTokens, maxTokens, ...limits } });
  }

  step(event: PlannerEvent): void {
    for (const effect of this.planner.step(event, this.#nowMs)) this.#carryOut(effect);
  }

  #carryOut(effect: PlannerEffect): void {
    if (effect.type === "dispatch") {
      const request = this.#request(effect.id);
      const lane = this.machine.lane(request.model);
      lane.admit(effect.id, outputTokens(request), this.#nowMs);
      this.#observer.started(effect.id, this.#nowMs + lane.spec.prefill_ms);
    } else if (effect.type === "refuse") {
      this.#requests.delete(effect.id);
      this.#observer.refused(effect);
    } else if (effect.type === "command") this.machine.command(effect.command, this.#nowMs);
    else if (effect.type === "record") this.#observer.decided(effect);
  }

  #request(id: number): TraceRequest {
    const request = this.#requests.get(id);
    if (!request) throw new Error(`The planner named request ${id}, which it does not hold`);
    return request;
  }
}

function outputTokens(request: TraceRequest): number {
  return Math.min(request.output_tokens, request.max_tokens ?? Infinity);
}
