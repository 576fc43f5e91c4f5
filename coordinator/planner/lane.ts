import type { DeploymentReport, LaneAction, LaneReport } from "../../schema/host-report.ts";
import type { Reason } from "../../schema/reasons.ts";
import { ArrivalRate } from "./arrival-rate.ts";
import type { PlannedRequest } from "./contract.ts";
import { LatentDemand } from "./latent-demand.ts";
import { RequestQueue } from "./request-queue.ts";
import { ServiceEstimate } from "./service-estimate.ts";

export interface Run {
  request: PlannedRequest;
  startedMs: number;
  /** What the key was charged in advance; zero if the request never queued. */
  chargedTokens: number;
}

export type FailureReason = Extract<Reason, { kind: "failure" }>;

/** Until measured. Typical of a 7B to 14B model on vLLM. */
const DEFAULT_COST_MS = { load: 45_000, wake: 2500, sleep: 1000, stop: 1000 };
const MEASURED_COST = { load: "load_ms", wake: "wake_ms", sleep: "sleep_ms", stop: "stop_ms" } as const;
const TRANSITION = { load: "starting", wake: "waking", sleep: "falling_asleep", stop: "stopping" } as const;
const FIRST_COOL_DOWN_MS = 2000;
const MAX_COOL_DOWN_MS = 300_000;
const MAX_ENGINE_BACKLOG = 8;
/** A burst that is smaller than both is never shed. */
const SHED_FLOOR = { requests: 64, batches: 2 };

/** All that the planner knows of one model on its host, loaded or not. */
export class Lane {
  readonly model: string;
  readonly queue = new RequestQueue();
  readonly running = new Map<number, Run>();
  service = new ServiceEstimate();
  readonly arrivals = new ArrivalRate();
  readonly latent = new LatentDemand();
  deployment: DeploymentReport;
  state: LaneReport["state"] = "stopped";
  devices: string[] = [];
  stateSinceMs = 0;
  idleSinceMs = 0;
  /** vLLM keeps the host RAM that it slept into, even after it wakes. */
  hasSlept = false;
  /** Set by an inventory, an admin, or a change in the host's config. */
  pinned: boolean;
  /** An admin's command that is not yet carried out. */
  order: "start" | "sleep" | "stop" | null = null;
  /** What the host's directive says of this model. */
  keptWarm = false;
  barred = false;
  apart: Lane[] = [];
  /** Why the lane must leave, as soon as it has run empty. */
  banished: Reason | null = null;
  /** What is left of the first batch: the requests that the lane came up for, which no rival can turn away. */
  owed = 0;
  /** Time spent waiting for busy lanes to leave since the last load. It is the case for moving elsewhere. */
  crowdedMs = 0;
  /** How long the lane was last without work before a request came. */
  turnaroundMs = Infinity;
  /** One step asks for the same drain many times. Any change to `running` forgets it. */
  knownDrain: { atMs: number; futuresMs: readonly number[] } | null = null;
  failure: FailureReason | null = null;
  coolUntilMs = -Infinity;
  #commandId = 0;
  #attempt: "load" | "wake" | null = null;
  #engineBacklog = 0;

  constructor(deployment: DeploymentReport) {
    this.model = deployment.model;
    this.deployment = deployment;
    this.pinned = deployment.pinned;
    this.describe(deployment);
  }

  get external(): boolean {
    return this.deployment.engine === "external";
  }

  get ready(): boolean {
    return this.external ? this.deployment.status === "available" : this.state === "ready";
  }

  /** Ready, or on its way there. */
  get awake(): boolean {
    return this.state === "ready" || this.state === "starting" || this.state === "waking";
  }

  get hasProcess(): boolean {
    return !this.external && this.state !== "stopped" && this.state !== "failed";
  }

  get transition(): LaneAction | null {
    if (this.external) return null;
    if (this.state === "starting") return "load";
    if (this.state === "waking") return "wake";
    if (this.state === "falling_asleep") return "sleep";
    return this.state === "stopping" ? "stop" : null;
  }

  get startAction(): "load" | "wake" {
    return this.state === "asleep" || this.state === "falling_asleep" ? "wake" : "load";
  }

  get leaveAction(): "sleep" | "stop" {
    return this.deployment.can_sleep ? "sleep" : "stop";
  }

  /** Whether a load could begin, as far as the host's side goes. */
  get loadable(): boolean {
    return !this.external && this.deployment.status === "available" && !this.deployment.retiring;
  }

  get orderedDown(): boolean {
    return this.order === "sleep" || this.order === "stop" || this.banished !== null;
  }

  /** Whether it has more work than slots. */
  get backlogged(): boolean {
    return this.queue.size > 0 && this.queue.size + this.running.size > this.deployment.parallel;
  }

  get hasFreeSlot(): boolean {
    if (this.running.size >= this.deployment.parallel) return false;
    return this.#engineBacklog < MAX_ENGINE_BACKLOG || this.running.size === 0;
  }

  /** Whether it runs at a known pace, and would still take longer than this to work off its queue. */
  isSwamped(limitMs: number): boolean {
    const batches = this.queue.size / this.deployment.parallel;
    if (this.queue.size < SHED_FLOOR.requests || batches < SHED_FLOOR.batches) return false;
    return this.ready && this.service.known && batches * this.service.typicalMs > limitMs;
  }

  measuredMs(action: LaneAction): number | null {
    return this.deployment.costs[MEASURED_COST[action]];
  }

  costMs(action: LaneAction): number {
    return this.measuredMs(action) ?? DEFAULT_COST_MS[action];
  }

  /** What is left of the transition under way. One that overruns is taken to be nearly done. */
  transitionLeftMs(nowMs: number, wholeMs?: number): number {
    const action = this.transition;
    if (!action) return 0;
    const costMs = wholeMs ?? this.costMs(action);
    return Math.max(this.stateSinceMs + costMs - nowMs, costMs / 10);
  }

  describe(deployment: DeploymentReport): void {
    if (deployment.pinned !== this.deployment.pinned) this.pinned = deployment.pinned;
    if (this.deployment.retiring && !deployment.retiring) {
      // What was learned of the old settings says nothing of the new.
      this.service = new ServiceEstimate();
      this.failure = null;
      this.coolUntilMs = -Infinity;
    }
    this.deployment = deployment;
    this.service.reportedMs = deployment.costs.service_ms;
  }

  /** Takes the command as begun, so that the ledger holds its memory before the agent answers. */
  begin(action: LaneAction, commandId: number, nowMs: number): void {
    this.#commandId = commandId;
    this.#enter(TRANSITION[action], nowMs);
  }

  /** Starts again from an inventory's entry, or from none. */
  restore(report: LaneReport | undefined, nowMs: number): void {
    const known = this.hasProcess;
    this.#commandId = 0;
    this.#attempt = null;
    if (!report) {
      this.#enter("stopped", nowMs);
      return;
    }
    this.observe(report, nowMs);
    this.idleSinceMs = nowMs - report.idle_ms;
    // A report does not say whether a lane has slept before. Counting RAM that is free is the safe mistake.
    if (known) return;
    if (this.state === "ready") this.hasSlept = this.measuredMs("wake") !== null;
    if (this.state === "stopping") this.hasSlept = this.deployment.can_sleep;
  }

  /** Takes in a report, and returns the failure that it reveals, if any. */
  observe(report: LaneReport, nowMs: number): FailureReason | null {
    if (this.#commandId !== 0 && report.command_id !== this.#commandId) return null;
    this.#engineBacklog = report.signals.waiting ?? 0;
    if (report.state !== "stopped" && report.state !== "failed" && report.devices.length > 0) {
      this.devices = report.devices;
    }
    if (report.state === this.state) return null;
    const attempt = this.#attempt;
    this.#enter(report.state, nowMs - report.state_ms);
    const failed = report.state === "failed" || (report.state === "stopped" && attempt === "load");
    // The agent cuts short the load of a lane that it is retiring.
    if (!failed || this.external || this.deployment.retiring) return null;
    const failures = Math.max(1, report.failures);
    const coolDownMs = Math.min(FIRST_COOL_DOWN_MS * 2 ** (failures - 1), MAX_COOL_DOWN_MS);
    this.coolUntilMs = this.stateSinceMs + coolDownMs;
    const cause = report.error ?? "the engine gave no cause";
    this.failure = { kind: "failure", during: attempt ?? "run", cause, failures, cool_down_ms: coolDownMs };
    return this.failure;
  }

  /** The link is gone, and with it every request and order. */
  abandon(): void {
    this.running.clear();
    this.knownDrain = null;
    this.order = null;
  }

  noteArrival(nowMs: number): void {
    const wasUsed = this.arrivals.silenceMs(nowMs) < Infinity;
    if (wasUsed && this.running.size === 0 && this.queue.size === 0) this.turnaroundMs = nowMs - this.idleSinceMs;
    this.arrivals.note(nowMs);
  }

  admit(request: PlannedRequest, chargedTokens: number, nowMs: number): void {
    this.running.set(request.id, { request, startedMs: nowMs, chargedTokens });
    this.knownDrain = null;
    if (this.owed > 0) this.owed--;
    // The engine's own count is up to a second old, so follow it between reports.
    if (this.#engineBacklog > 0) this.#engineBacklog++;
  }

  release(id: number, nowMs: number): Run | undefined {
    const run = this.running.get(id);
    if (!run) return undefined;
    this.running.delete(id);
    this.knownDrain = null;
    this.idleSinceMs = nowMs;
    if (this.#engineBacklog > 0) this.#engineBacklog--;
    return run;
  }

  #enter(state: LaneReport["state"], sinceMs: number): void {
    this.state = state;
    this.stateSinceMs = sinceMs;
    if (state === "starting") this.#attempt = "load";
    else if (state === "waking") this.#attempt = "wake";
    else if (state !== "stopping") this.#attempt = null;
    if (state === "falling_asleep" || state === "asleep" || state === "waking") this.hasSlept = true;
    if (state === "ready") {
      this.owed = Math.min(this.queue.size, this.deployment.parallel);
      this.idleSinceMs = sinceMs;
      this.coolUntilMs = -Infinity;
    }
    if (state === "stopped" || state === "failed") {
      this.devices = [];
      this.hasSlept = false;
      this.crowdedMs = 0;
    }
  }
}
