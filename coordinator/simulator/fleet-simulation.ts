import { type Catalogue, hostSettings, routingSettings } from "../../schema/catalogue.ts";
import type { Refusal } from "../planner/contract.ts";
import type { Choice, RouteRequest } from "../router/contract.ts";
import { Router } from "../router/router.ts";
import { BALANCERS, type RoutingName } from "./balancers.ts";
import { FleetHost } from "./fleet-host.ts";
import type { HostSpec } from "./host-file.ts";
import type { Decision, Outcome } from "./simulation.ts";
import type { TraceRequest } from "./trace-file.ts";

/** How often a coordinator publishes, an isolate reads the view, and a waiting request looks for an alternative. */
const INTERVAL_MS = 1000;
/** As at the edge: after this many outbids and moves, a request stays where it is next put. */
const MAX_DETOURS = 3;
/** This long after the last arrival, intervals are skipped even while requests wait, so that any run ends soon. */
const MAX_PLAYED_SILENCE_MS = 600_000;
const DEFAULT_ISOLATES = 4;
/** Multiples of these are spread evenly from 0 to 1 and never fall into step, so they stand in for random numbers. */
const CHANCE_STEP = (Math.sqrt(5) - 1) / 2;
const ISOLATE_STEP = Math.SQRT2 - 1;

export interface FleetSpec {
  hosts: HostSpec[];
  isolates?: number;
  /** For `auto`. A request takes the policy that has its key's name, if there is one. */
  catalogue?: Pick<Catalogue, "models" | "policies">;
}

export interface FleetOutcome extends Outcome {
  /** Where it was last offered. */
  host: number | null;
  model: string;
  /** What the router expected when a coordinator first took the request. Null under a baseline. */
  expectedWaitMs: number | null;
  startedMs: number | null;
  outbids: number;
  moves: number;
}

export interface FleetResult {
  outcomes: FleetOutcome[];
  decisions: Decision[];
}

/** A request that the edge has not yet seen start. */
interface Pending {
  id: number;
  outcome: FleetOutcome;
  router: Router;
  request: RouteRequest & { failed: Set<string> };
  choice: Choice | null;
  refusal: Refusal | null;
}

/** Runs the production router and planners on a virtual clock. Views are as stale as in production. */
export function simulateFleet(fleet: FleetSpec, trace: TraceRequest[], routing: RoutingName = "laneway"): FleetResult {
  return new FleetSimulation(fleet, trace, routing).run();
}

class FleetSimulation {
  readonly #routing: RoutingName;
  readonly #hosts: FleetHost[];
  readonly #routers: Router[];
  readonly #catalogue: Catalogue;
  readonly #result: FleetResult;
  readonly #pending = new Map<number, Pending>();
  /** Refused by a coordinator, and not yet dealt with by the edge. */
  readonly #refused = new Set<Pending>();
  /** In order of time, since each is set one interval ahead. */
  readonly #timers: { atMs: number; run: () => void }[] = [];
  readonly #turns = new Map<string, number>();
  #open: number;
  #nowMs = 0;

  constructor(
    { hosts, isolates = DEFAULT_ISOLATES, catalogue }: FleetSpec,
    trace: TraceRequest[],
    routing: RoutingName,
  ) {
    this.#routing = routing;
    this.#hosts = hosts.map((spec, at) => this.#newHost(String(at), spec));
    this.#routers = Array.from({ length: isolates }, () => new Router());
    this.#catalogue = {
      models: catalogue?.models ?? new Map(),
      policies: catalogue?.policies ?? new Map(),
      providers: this.#hosts.map(({ id }) => ({ id, name: id, kind: "host", settings: hostSettings.parse({}) })),
      settings: routingSettings.parse({ ettft_correction: routing !== "uncorrected" }),
    };
    const unserved = { host: null, expectedWaitMs: null, startedMs: null, firstTokenMs: null, endedMs: null };
    const outcomes = trace.map((request) => ({
      request,
      model: request.model,
      ...unserved,
      refusal: null,
      outbids: 0,
      moves: 0,
    }));
    this.#result = { outcomes, decisions: [] };
    this.#open = trace.length;
  }

  run(): FleetResult {
    this.#start();
    let arrived = 0;
    while (this.#open > 0) {
      const arrivalMs = this.#result.outcomes[arrived]?.request.arrival_ms ?? Infinity;
      const workMs = Math.min(arrivalMs, ...this.#hosts.map((host) => host.nextEventMs));
      if (workMs === Infinity) throw new Error(`The fleet left ${this.#open} requests waiting for ever`);
      const silentMs = this.#nowMs - (this.#result.outcomes[arrived - 1]?.request.arrival_ms ?? 0);
      if (this.#pending.size === 0 || silentMs > MAX_PLAYED_SILENCE_MS) this.#skipIdleTime(workMs);
      const timerMs = this.#timers[0]?.atMs ?? Infinity;
      const nowMs = Math.max(this.#nowMs, Math.min(workMs, timerMs));
      this.#nowMs = nowMs;
      for (const host of this.#hosts) {
        host.advanceTo(nowMs);
        if (host.tickMs <= nowMs) host.step({ type: "tick" });
      }
      if (timerMs <= nowMs) this.#timers.shift()?.run();
      else if (arrivalMs <= nowMs) this.#arrive(arrived++);
      for (const pending of this.#refused) this.#retry(pending);
      for (const host of this.#hosts) if (host.changed) host.publish(nowMs);
    }
    return this.#result;
  }

  #newHost(id: string, spec: HostSpec): FleetHost {
    const host: FleetHost = new FleetHost(id, spec, {
      started: (requestId, firstTokenMs) => {
        Object.assign(this.#outcome(requestId), { startedMs: this.#nowMs, firstTokenMs });
        this.#pending.delete(requestId);
      },
      ended: (requestId) => {
        this.#outcome(requestId).endedMs = this.#nowMs;
        this.#open--;
      },
      refused: ({ id: requestId, refusal }) => {
        const pending = this.#pending.get(requestId);
        if (pending) this.#refused.add(Object.assign(pending, { refusal }));
      },
      decided: ({ model, action, reason }) => {
        this.#result.decisions.push({ atMs: this.#nowMs, model, action, reason });
        host.changed = true;
      },
      settled: () => {
        host.changed = true;
      },
    });
    return host;
  }

  #start(): void {
    const publishes = this.#hosts.map((host) => () => host.publish(this.#nowMs));
    const reads = this.#routers.map((router) => () => {
      router.update(this.#catalogue, { hosts: this.#hosts.map((host) => host.published), clouds: [] }, this.#nowMs);
    });
    for (const host of this.#hosts) host.connect();
    for (const [at, job] of [...publishes, ...reads].entries()) {
      const run = (): void => {
        job();
        this.#later(run);
      };
      job();
      this.#timers.push({ atMs: (((at + 1) * CHANCE_STEP) % 1) * INTERVAL_MS, run });
    }
    this.#timers.sort((a, b) => a.atMs - b.atMs);
  }

  #later(run: () => void): void {
    this.#timers.push({ atMs: this.#nowMs + INTERVAL_MS, run });
  }

  /** A trace may be silent for days. The last few intervals are played, so the next request finds a usual view. */
  #skipIdleTime(untilMs: number): void {
    const intervals = Math.floor((untilMs - (this.#timers[0]?.atMs ?? untilMs)) / INTERVAL_MS) - 3;
    if (intervals > 0) for (const timer of this.#timers) timer.atMs += intervals * INTERVAL_MS;
  }

  #arrive(id: number): void {
    const outcome = this.#outcome(id);
    const { model, key, prompt_tokens: promptTokens, max_tokens: maxTokens } = outcome.request;
    const router = this.#routers[Math.floor(((id * ISOLATE_STEP) % 1) * this.#routers.length)];
    if (!router) throw new Error("A fleet needs at least one isolate");
    const policy = this.#catalogue.policies.has(key) ? key : null;
    const access = { allowedModels: null, privacy: "any", policy } as const;
    const spread = { conversation: null, failed: new Set<string>(), chance: (id * CHANCE_STEP) % 1 };
    const request = { model, type: "chat" as const, needs: [], promptTokens, maxTokens, ...access, ...spread };
    const pending: Pending = { id, outcome, router, request, choice: null, refusal: null };
    this.#pending.set(id, pending);
    this.#route(pending);
    if (this.#pending.has(id) && pending.choice) this.#later(() => this.#reconsider(pending));
  }

  #route(pending: Pending): void {
    const routing = this.#routing;
    if (routing !== "laneway" && routing !== "uncorrected") {
      this.#balance(pending, routing);
      return;
    }
    const { choices, error, latent } = pending.router.route(pending.request, this.#nowMs);
    const [choice] = choices;
    if (!choice) {
      this.#fail(pending, error?.message);
      return;
    }
    if (latent && !pending.choice) this.#host(latent.provider.id).step({ type: "latent", model: latent.model });
    this.#offer(pending, choice);
  }

  #balance(pending: Pending, name: keyof typeof BALANCERS): void {
    const { model } = pending.outcome;
    const backends = this.#hosts
      .flatMap((host) => host.backend(model, this.#nowMs) ?? [])
      .filter(({ id, lane }) => lane.tier !== "unavailable" && !pending.request.failed.has(id));
    const turn = this.#turns.get(model) ?? 0;
    this.#turns.set(model, turn + 1);
    const backend = BALANCERS[name]([...backends.splice(turn % backends.length), ...backends]);
    if (!backend) {
      this.#fail(pending, `No host can run ${model}.`);
      return;
    }
    pending.request.failed.add(backend.id);
    pending.outcome.host = Number(backend.id);
    this.#host(backend.id).arrive(pending.id, pending.outcome.request);
  }

  #offer(pending: Pending, choice: Choice): void {
    const { id, outcome, router, request } = pending;
    pending.choice = choice;
    outcome.host = Number(choice.provider.id);
    outcome.model = choice.model;
    router.offered(choice, request, this.#nowMs);
    const limitMs = outcome.outbids + outcome.moves < MAX_DETOURS ? choice.refuseAboveMs : null;
    this.#host(choice.provider.id).arrive(id, { ...outcome.request, model: choice.model }, limitMs);
    if (!this.#refused.has(pending)) outcome.expectedWaitMs ??= choice.expectedWaitMs;
  }

  #retry(pending: Pending): void {
    const { choice, refusal } = pending;
    this.#refused.delete(pending);
    if (choice && refusal?.code === "outbid") {
      pending.outcome.outbids++;
      pending.router.outbid(choice, refusal.retryAfterMs ?? 0, this.#nowMs);
    } else if (choice) pending.request.failed.add(choice.key);
    this.#route(pending);
  }

  #reconsider(pending: Pending): void {
    const { id, outcome, router, request, choice } = pending;
    if (!this.#pending.has(id) || !choice || outcome.outbids + outcome.moves >= MAX_DETOURS) return;
    this.#later(() => this.#reconsider(pending));
    // A refusal at this same instant is dealt with first.
    const alternative = this.#refused.has(pending) ? null : router.alternative(request, choice, this.#nowMs);
    if (!alternative) return;
    this.#host(choice.provider.id).step({ type: "recall", id, alternativeWaitMs: alternative.expectedWaitMs });
    if (!this.#refused.delete(pending)) return;
    outcome.moves++;
    this.#offer(pending, alternative);
  }

  #fail(pending: Pending, message: string | undefined): void {
    pending.outcome.refusal = pending.refusal?.message ?? message ?? "";
    this.#pending.delete(pending.id);
    this.#open--;
  }

  #host(id: string): FleetHost {
    const host = this.#hosts[Number(id)];
    if (!host) throw new Error(`The router chose host ${id}, which does not exist`);
    return host;
  }

  #outcome(id: number): FleetOutcome {
    const outcome = this.#result.outcomes[id];
    if (!outcome) throw new Error(`A planner named request ${id}, which never arrived`);
    return outcome;
  }
}
