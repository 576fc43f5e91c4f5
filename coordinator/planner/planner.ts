import { type HostReport, type Inventory, MAX_MODELS_PER_HOST } from "../../schema/host-report.ts";
import { takeOrder } from "./admin.ts";
import { wantsMemory } from "./bids.ts";
import { evictDrained, settleClaims } from "./claims.ts";
import type { ModelView, PlannedRequest, PlannerEffect, PlannerEvent } from "./contract.ts";
import { costPolicy } from "./cost-policy.ts";
import { applyDirective, closure, enforceDirective } from "./directive.ts";
import { forecast, obstacle } from "./forecast.ts";
import { Host } from "./host.ts";
import { Lane } from "./lane.ts";
import { heldMib } from "./ledger.ts";
import { outbid, recall } from "./outbidding.ts";
import { takeMemory } from "./over-limit.ts";
import type { SwitchPolicy } from "./policy.ts";
import { HOST_OFFLINE, laneFailed, notFound, preparationFailed, queueFull, waitExceeded } from "./refusals.ts";
import { canRetire, idleDeadlineMs, retireIdle, retireOrdered } from "./retire.ts";
import { noteLatentDemand, warmUp } from "./warm-up.ts";

export interface PlannerOptions {
  /** Requests that may wait for each model. */
  maxQueued?: number;
  policy?: SwitchPolicy;
}

const DEFAULT_MAX_QUEUED = 4096;
/** A request rises by one priority after this many service times, and no sooner than the floor. */
const AGEING_SERVICES = 3;
const MIN_AGEING_MS = 30_000;

/**
 * Decides which of one host's requests run and which of its lanes hold memory. It has no I/O, clock or randomness: the
 * caller carries out each step's effects in order, and sends a `tick` at `nextTickMs()`. It cancels a running request at
 * the agent before it sends that request's `leave`, which may give the slot away or put the lane to sleep.
 */
export class Planner {
  readonly #host = new Host();
  readonly #maxQueued: number;
  readonly #policy: SwitchPolicy;
  /** Whether some lane waits to go up or down. */
  #contended = false;
  #lastSerial = 0;

  constructor({ maxQueued = DEFAULT_MAX_QUEUED, policy = costPolicy }: PlannerOptions = {}) {
    this.#maxQueued = maxQueued;
    this.#policy = policy;
  }

  step(event: PlannerEvent, nowMs: number): PlannerEffect[] {
    const host = this.#host;
    host.nowMs = nowMs;
    host.effects = [];
    if (event.type === "arrive") this.#arrive(event.request);
    else if (event.type === "leave") this.#leave(event);
    else if (event.type === "recall") {
      if (recall(host, event.id, event.alternativeWaitMs)) this.#plan();
    } else if (event.type === "latent") {
      if (noteLatentDemand(host, event.model)) this.#plan();
    } else {
      if (event.type === "inventory") this.#restore(event.inventory);
      else if (event.type === "report") this.#observe(event.report);
      else if (event.type === "offline") this.#goOffline();
      else if (event.type === "directive") applyDirective(host, event.directive);
      else if (event.type === "admin") {
        const message = takeOrder(host, event.model, event.action);
        if (message !== null) host.effects.push({ type: "decline", message });
      }
      this.#plan();
    }
    return host.effects;
  }

  /** When the planner next needs a `tick`, or null. It may be in the past, and a tick may find nothing to do. */
  nextTickMs(): number | null {
    return this.#host.nextTickMs === Infinity ? null : this.#host.nextTickMs;
  }

  /** Places every model that is not loaded, so keep it off the request path. */
  view(nowMs: number): ModelView[] {
    return [...this.#host.lanes.values()].map((lane) => ({
      model: lane.model,
      state: lane.state === "ready" && this.#isClosing(lane) ? "draining" : lane.state,
      devices: [...lane.devices],
      deviceMib: Math.round(heldMib(lane) / Math.max(1, lane.devices.length)),
      queued: lane.queue.size,
      running: lane.running.size,
      pinned: lane.pinned,
      awake: lane.ready || lane.awake || lane.queue.size > 0,
      serviceMs: Math.round(lane.service.typicalMs),
      ...forecast(this.#host, lane, nowMs),
    }));
  }

  #arrive(request: PlannedRequest): void {
    const host = this.#host;
    const lane = host.lanes.get(request.model);
    if (!host.online || !lane) {
      host.refuse(request.id, host.online ? notFound(request.model) : HOST_OFFLINE);
      return;
    }
    const startsNow = lane.ready && lane.queue.size === 0 && lane.hasFreeSlot && !this.#isClosing(lane);
    // A request that is served elsewhere is no sign of demand here.
    const turnedAway = closure(host, lane) ?? (startsNow ? null : outbid(host, lane, request));
    if (turnedAway) {
      host.refuse(request.id, turnedAway);
      return;
    }
    lane.noteArrival(host.nowMs);
    if (startsNow) {
      host.requests.set(request.id, lane);
      this.#dispatch(lane, request, 0);
      return;
    }
    const refusal = obstacle(host, lane, host.nowMs);
    if (refusal) {
      host.refuse(request.id, refusal);
      return;
    }
    if (lane.queue.size >= this.#maxQueued || lane.isSwamped(request.shedAboveMs ?? Infinity)) {
      const displaced = lane.queue.displacedBy(request.key)?.request ?? request;
      host.refuse(displaced.id, queueFull(lane, forecast(host, lane, host.nowMs).expectedWaitMs));
      if (displaced === request) return;
    }
    host.requests.set(request.id, lane);
    lane.queue.add({ request, arrivedMs: host.nowMs, serial: this.#lastSerial++ });
    // A claim that is already known is weighed again at its own tick, so a flood of arrivals costs no planning.
    if (!lane.ready && lane.queue.size === 1) this.#plan();
    else this.#admit(lane);
    host.tickBy(lane.queue.nextDeadlineMs);
  }

  #leave({ id, completed, promptTokens, outputTokens }: Extract<PlannerEvent, { type: "leave" }>): void {
    const host = this.#host;
    const lane = host.requests.get(id);
    if (!lane) return;
    host.requests.delete(id);
    const hadQueue = lane.queue.size > 0;
    const run = lane.release(id, host.nowMs);
    if (!run) lane.queue.remove(id);
    else {
      if (completed) lane.service.learn(run.request, host.nowMs - run.startedMs, outputTokens);
      if (lane.queue.size > 0) lane.queue.settle(run.request.key, promptTokens + outputTokens - run.chargedTokens);
    }
    this.#admit(lane);
    // Other lanes care only when this one runs out of work, or of waiting requests.
    const emptied = (run !== undefined && lane.running.size === 0) || (hadQueue && lane.queue.size === 0);
    if (this.#contended && emptied) this.#plan();
    else host.tickBy(idleDeadlineMs(lane));
  }

  #restore(inventory: Inventory): void {
    const host = this.#host;
    host.online = true;
    host.lastCommandId = 0;
    host.leaving = inventory.draining ?? false;
    takeMemory(host, inventory.memory);
    const listed = new Set(inventory.deployments.map(({ model }) => model));
    for (const lane of host.lanes.values()) if (!listed.has(lane.model)) host.remove(lane, notFound(lane.model));
    this.#describe(inventory);
    applyDirective(host, host.directive);
    for (const { model, pinned } of inventory.deployments) {
      const lane = host.lanes.get(model);
      if (lane) lane.pinned = pinned;
    }
    const reports = new Map(inventory.lanes.map((report) => [report.model, report]));
    for (const lane of host.lanes.values()) lane.restore(reports.get(lane.model), host.nowMs);
  }

  #describe({ deployments }: HostReport): void {
    const { lanes } = this.#host;
    for (const deployment of deployments) {
      const lane = lanes.get(deployment.model);
      if (lane) lane.describe(deployment);
      else if (lanes.size < MAX_MODELS_PER_HOST) lanes.set(deployment.model, new Lane(deployment));
    }
  }

  #observe(report: HostReport): void {
    const host = this.#host;
    const { memory, deployments, removed = [], draining } = report;
    if (memory) takeMemory(host, memory);
    host.leaving = draining ?? host.leaving;
    for (const model of removed) {
      const lane = host.lanes.get(model);
      if (lane) host.remove(lane, notFound(model));
    }
    this.#describe(report);
    if (deployments.length + removed.length > 0 || draining !== undefined) applyDirective(host, host.directive);
    for (const laneReport of report.lanes) {
      const lane = host.lanes.get(laneReport.model);
      const wasFallingAsleep = lane?.state === "falling_asleep";
      const failure = lane?.observe(laneReport, host.nowMs);
      if (wasFallingAsleep && laneReport.state === "stopped" && !lane.hasProcess)
        host.record(lane, "stop", { kind: "sleep_failed" });
      if (!lane || !failure) continue;
      host.record(lane, "fail", failure);
      if (failure.during === "load") host.refuseQueue(lane, laneFailed(lane, host.nowMs));
    }
  }

  #goOffline(): void {
    const host = this.#host;
    host.online = false;
    for (const lane of host.lanes.values()) {
      host.refuseQueue(lane, HOST_OFFLINE);
      lane.abandon();
    }
    host.requests.clear();
    host.claims.clear();
    host.draining.clear();
  }

  #plan(): void {
    const host = this.#host;
    const { nowMs } = host;
    host.nextTickMs = Infinity;
    this.#contended = false;
    if (!host.online) return;
    enforceDirective(host);
    const wanting: Lane[] = [];
    for (const lane of host.lanes.values()) {
      this.#expire(lane);
      this.#admit(lane);
      if (lane.order === "sleep" || lane.order === "stop") retireOrdered(host, lane, lane.order);
      if (wantsMemory(lane, nowMs)) wanting.push(lane);
    }
    const wasDraining = host.draining;
    if (wanting.length > 0 || host.claims.size > 0) settleClaims(host, this.#policy, wanting);
    for (const lane of wasDraining.keys()) this.#admit(lane);
    evictDrained(host, this.#policy);
    this.#contended = warmUp(host);

    for (const lane of host.lanes.values()) {
      const idleAtMs = idleDeadlineMs(lane);
      if (idleAtMs > nowMs) host.tickBy(idleAtMs);
      else if (canRetire(host, lane)) retireIdle(host, lane);
      host.tickBy(lane.queue.nextDeadlineMs);
      if (lane.coolUntilMs > nowMs && (lane.pinned || lane.queue.size > 0)) host.tickBy(lane.coolUntilMs);
      if (lane.order !== null || lane.banished || wantsMemory(lane, nowMs)) this.#contended = true;
    }
  }

  #expire(lane: Lane): void {
    const host = this.#host;
    if (lane.queue.size === 0) return;
    if (lane.deployment.status === "failed" && (lane.external || !lane.awake)) {
      host.refuseQueue(lane, preparationFailed(lane));
    }
    if (lane.queue.nextDeadlineMs > host.nowMs) return;
    const expired = lane.queue.takeExpired(host.nowMs);
    lane.owed = Math.min(lane.owed, lane.queue.size);
    const expectedWaitMs = expired.length > 0 ? forecast(host, lane, host.nowMs).expectedWaitMs : null;
    for (const { request, arrivedMs } of expired) {
      host.refuse(request.id, waitExceeded(lane, host.nowMs - arrivedMs, expectedWaitMs));
    }
  }

  #isClosing(lane: Lane): boolean {
    return lane.orderedDown || this.#host.draining.has(lane);
  }

  #admit(lane: Lane): void {
    if (lane.queue.size === 0 || !lane.ready || lane.orderedDown) return;
    const { nowMs, draining } = this.#host;
    const claim = draining.get(lane);
    const ageingMs = Math.max(MIN_AGEING_MS, AGEING_SERVICES * lane.service.typicalMs);
    while (lane.hasFreeSlot) {
      let waiter = lane.queue.peek(nowMs, ageingMs);
      if (waiter && claim && !this.#policy.admits(lane, waiter, claim, nowMs)) {
        waiter = lane.queue.shortest();
        if (waiter && !this.#policy.admits(lane, waiter, claim, nowMs)) return;
      }
      if (!waiter) return;
      const { request } = waiter;
      const expectedTokens = 1 + request.promptTokens + lane.service.expectedTokens(request);
      lane.queue.take(waiter, expectedTokens);
      this.#dispatch(lane, request, expectedTokens);
    }
  }

  #dispatch(lane: Lane, request: PlannedRequest, chargedTokens: number): void {
    lane.admit(request, chargedTokens, this.#host.nowMs);
    this.#host.effects.push({ type: "dispatch", id: request.id });
  }
}
