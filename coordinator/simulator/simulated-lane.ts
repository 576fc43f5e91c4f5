import type { Costs, DeploymentReport, LaneAction, LaneCommand, LaneReport } from "../../schema/host-report.ts";
import type { ModelSpec } from "./host-file.ts";

const TRANSITION = { load: "starting", wake: "waking", sleep: "falling_asleep", stop: "stopping" } as const;
const OUTCOME = { load: "ready", wake: "ready", sleep: "asleep", stop: "stopped" } as const;
const ALLOWED_FROM: Record<LaneAction, LaneReport["state"][]> = {
  load: ["stopped", "failed"],
  wake: ["asleep"],
  sleep: ["ready"],
  stop: ["ready", "asleep"],
};
const EPSILON = 1e-6;

interface Generation {
  id: number;
  firstTokenAtMs: number;
  /** After the first, which the prefill yields. */
  tokensLeft: number;
}

/** One engine and the agent's record of it. It throws on anything that would crash a real one. */
export class SimulatedLane {
  readonly spec: ModelSpec;
  /** The agent knows a cost only once it has seen that transition. */
  readonly costs: Costs = { load_ms: null, wake_ms: null, sleep_ms: null, stop_ms: null, service_ms: null };
  state: LaneReport["state"] = "stopped";
  devices: string[] = [];
  heldMib = 0;
  heldRamMib = 0;
  generations: Generation[] = [];
  commandId = 0;
  transition: { action: LaneAction; endsAtMs: number } | null = null;
  #failures = 0;
  #stateSinceMs = 0;
  #idleSinceMs = 0;

  constructor(spec: ModelSpec) {
    this.spec = spec;
  }

  /** The work starts at `fromMs`, which is later than now if the host has another transition to finish first. */
  begin({ id, action, devices }: LaneCommand, nowMs: number, fromMs = nowMs): void {
    const { spec } = this;
    if (!ALLOWED_FROM[action].includes(this.state) || this.generations.length > 0) {
      throw new Error(`${spec.name} was told to ${action} while ${this.state} with ${this.generations.length} running`);
    }
    if (action === "sleep" && !spec.can_sleep) throw new Error(`${spec.name} cannot sleep`);
    if (action === "load") this.devices = devices;
    if (new Set(this.devices).size !== spec.gpus) throw new Error(`${spec.name} was placed on [${devices}]`);
    if (action === "load" || action === "wake") this.heldMib = spec.awake_mib;
    if (action === "sleep") this.heldRamMib = spec.asleep_ram_mib;
    this.commandId = id;
    this.transition = { action, endsAtMs: fromMs + spec[`${action}_ms`] };
    this.#enter(TRANSITION[action], nowMs);
  }

  /** Ends the transition under way. */
  settle(nowMs: number): void {
    if (!this.transition) return;
    const { action } = this.transition;
    this.transition = null;
    this.costs[`${action}_ms`] = this.spec[`${action}_ms`];
    if (action === "sleep") this.heldMib = this.spec.asleep_mib;
    if (OUTCOME[action] === "ready") {
      this.#failures = 0;
      this.#idleSinceMs = nowMs;
    }
    this.#enter(OUTCOME[action], nowMs);
  }

  /** The process dies. Returns the requests that were running. */
  crash(nowMs: number): number[] {
    this.transition = null;
    this.#failures++;
    this.#enter("failed", nowMs);
    return this.generations.splice(0).map(({ id }) => id);
  }

  admit(id: number, outputTokens: number, nowMs: number): void {
    if (this.state !== "ready") throw new Error(`A request reached ${this.spec.name} while it was ${this.state}`);
    if (this.generations.length >= this.spec.parallel) throw new Error(`${this.spec.name} is over its parallel`);
    const tokensLeft = Math.max(0, outputTokens - 1);
    this.generations.push({ id, firstTokenAtMs: nowMs + this.spec.prefill_ms, tokensLeft });
  }

  cancel(id: number): void {
    this.generations = this.generations.filter((generation) => generation.id !== id);
  }

  nextEventMs(nowMs: number, slowdown: number): number {
    const tokenMs = this.#tokenMs(slowdown);
    let nextMs = this.transition?.endsAtMs ?? Infinity;
    for (const { firstTokenAtMs, tokensLeft } of this.generations) {
      nextMs = Math.min(nextMs, Math.max(nowMs, firstTokenAtMs) + tokensLeft * tokenMs);
    }
    return nextMs;
  }

  /** Generates tokens at a constant speed, so `toMs` must not be past `nextEventMs`. Returns the finished requests. */
  generate(fromMs: number, toMs: number, slowdown: number): number[] {
    const tokenMs = this.#tokenMs(slowdown);
    const finished: number[] = [];
    for (const generation of this.generations) {
      const startMs = Math.max(fromMs, generation.firstTokenAtMs);
      if (startMs + generation.tokensLeft * tokenMs <= toMs + EPSILON) finished.push(generation.id);
      else generation.tokensLeft -= Math.max(0, toMs - startMs) / tokenMs;
    }
    for (const id of finished) this.cancel(id);
    if (finished.length > 0) this.#idleSinceMs = toMs;
    return finished;
  }

  deploymentReport(): DeploymentReport {
    const { name, gpus, parallel, can_sleep, pinned, awake_mib, asleep_mib, asleep_ram_mib } = this.spec;
    return {
      model: name,
      type: "chat",
      engine: can_sleep ? "vllm" : "llama.cpp",
      status: "available",
      detail: null,
      gpus,
      parallel,
      context_length: null,
      can_sleep,
      pinned,
      sleep_after_ms: this.spec.sleep_after_ms ?? null,
      stop_after_ms: this.spec.stop_after_ms ?? null,
      footprint: { awake_mib, asleep_mib, asleep_ram_mib, source: "configured" },
      costs: { ...this.costs },
    };
  }

  laneReport(nowMs: number): LaneReport {
    const running = this.generations.length;
    return {
      model: this.spec.name,
      state: this.state,
      devices: this.devices,
      command_id: this.commandId,
      state_ms: nowMs - this.#stateSinceMs,
      idle_ms: running > 0 ? 0 : nowMs - this.#idleSinceMs,
      failures: this.#failures,
      error: this.state === "failed" ? "the engine crashed" : null,
      signals: { running, waiting: 0, kv_cache_usage: null, ttft_ms: null, service_ms: null },
    };
  }

  #tokenMs(slowdown: number): number {
    return (this.spec.token_ms + this.generations.length * this.spec.token_ms_per_request) * slowdown;
  }

  #enter(state: LaneReport["state"], nowMs: number): void {
    this.state = state;
    this.#stateSinceMs = nowMs;
    if (state !== "stopped" && state !== "failed") return;
    this.devices = [];
    this.heldMib = 0;
    this.heldRamMib = 0;
  }
}
