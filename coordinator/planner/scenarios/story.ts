import type { DeploymentReport, HostReport, LaneCommand, LaneSignals } from "../../../schema/host-report.ts";
import { describeEvent } from "../../../schema/reasons.ts";
import type { Directive } from "../../router/contract.ts";
import { hostSpec, type ModelSpec } from "../../simulator/host-file.ts";
import type { SimulatedLane } from "../../simulator/simulated-lane.ts";
import type { ModelView, PlannedRequest, PlannerEffect, PlannerEvent, Refusal } from "../contract.ts";
import { Planner, type PlannerOptions } from "../planner.ts";
import { ChangingHost } from "./changing-host.ts";

const TOKENS_PER_S = 100;
/** Far more than any story needs, so that a planner which spins fails instead of hanging. */
const MAX_EVENTS = 200_000;

export interface Setting extends PlannerOptions {
  /** Fields of a host file. There is one GPU that can lend 10,000 MiB, unless they say otherwise. */
  host?: object;
  models: Record<string, object>;
  /** How long a message takes between the planner and the agent, each way. */
  latencyMs?: number;
}

/** A model fills the GPU, sleeps or stops in 1 s, wakes in 2 s and loads in 20 s, unless its story says otherwise. */
const MODEL = { awake_mib: 8000, asleep_mib: 500, parallel: 4, sleep_ms: 1000, wake_ms: 2000, load_ms: 20_000 };
const NO_RULES: Directive = { draining: false, keepWarm: [], barred: [], apart: [] };

export interface Sent {
  request: PlannedRequest;
  sentS: number;
  runsS: number;
  startedS: number | null;
  end: "completed" | "refused" | "hung_up" | "lost" | null;
  refusal: Refusal | null;
}

export type SendOptions = Partial<Omit<PlannedRequest, "id" | "model">> & { runsS?: number };

/**
 * A planner, its caller and a simulated host, for tests to act out. Times are in seconds. It throws when memory is
 * overcommitted, a request reaches a lane that is not ready, a request ends twice, or a directive is broken.
 */
export class Story {
  readonly host: ChangingHost;
  readonly sent: Sent[] = [];
  readonly #setting: Setting;
  readonly #log: string[] = [];
  #planner: Planner;
  #messages: { atMs: number; deliver(): void }[] = [];
  #directive = NO_RULES;
  #online = false;
  #nowMs = 0;

  constructor(setting: Setting) {
    this.#setting = setting;
    const models = Object.entries(setting.models).map(([name, model]) => ({
      name,
      token_ms: 1000 / TOKENS_PER_S,
      ...MODEL,
      ...model,
    }));
    this.host = new ChangingHost(
      hostSpec.parse({ gpus_mib: [10_500], transitions: "per_gpu", ...setting.host, models }),
    );
    for (const { costs, spec } of this.host.lanes) {
      Object.assign(costs, {
        load_ms: spec.load_ms,
        wake_ms: spec.wake_ms,
        sleep_ms: spec.sleep_ms,
        stop_ms: spec.stop_ms,
      });
    }
    this.#planner = new Planner(setting);
    this.connect();
  }

  /** The event list since it was last read. */
  events(): string[] {
    return this.#log.splice(0);
  }

  /** Other programs on the host now hold this much of each GPU. */
  othersHold(mib: number): void {
    const { memory } = this.host;
    const devices = memory.devices.map((device) => ({ ...device, memory_other_mib: mib }));
    this.tell({ type: "report", report: { memory: { ...memory, devices }, deployments: [], lanes: [] } });
  }

  view(model: string): ModelView | undefined {
    return this.#planner.view(this.#nowMs).find((view) => view.model === model);
  }

  /** Lets time pass until `seconds` after the start. */
  at(seconds: number): this {
    for (let events = 0; this.#nextMs() <= seconds * 1000; events++) {
      if (events > MAX_EVENTS) throw new Error(`The planner is spinning at ${this.#nowMs} ms`);
      this.#advanceTo(Math.max(this.#nowMs, this.#nextMs()));
    }
    this.#advanceTo(Math.max(this.#nowMs, seconds * 1000));
    return this;
  }

  send(model: string, { runsS = 1, ...fields }: SendOptions = {}): Sent {
    const defaults = { key: "k", priority: "normal", promptTokens: 0, maxWaitMs: Infinity } as const;
    const request = { id: this.sent.length, model, maxTokens: tokensIn(runsS), ...defaults, ...fields };
    const sent: Sent = { request, sentS: this.#nowMs / 1000, runsS, startedS: null, end: null, refusal: null };
    this.sent.push(sent);
    this.tell({ type: "arrive", request });
    return sent;
  }

  sendMany(count: number, model: string, options: SendOptions = {}): Sent[] {
    return Array.from({ length: count }, () => this.send(model, options));
  }

  /** Sends a request every `everyS` until `untilS`. */
  stream(model: string, everyS: number, untilS: number, options: SendOptions = {}): Sent[] {
    const sent: Sent[] = [];
    for (let atS = this.#nowMs / 1000; atS < untilS; atS += everyS) sent.push(this.at(atS).send(model, options));
    this.at(untilS);
    return sent;
  }

  hangUp(sent: Sent): void {
    this.#post(() => this.host.lane(sent.request.model).cancel(sent.request.id));
    this.#leave(sent, "hung_up");
  }

  /** Returns why the planner declined, or null. */
  admin(action: Extract<PlannerEvent, { type: "admin" }>["action"], model: string): string | null {
    return this.tell({ type: "admin", model, action }).find((effect) => effect.type === "decline")?.message ?? null;
  }

  /** Replaces the whole directive. */
  direct(rules: Partial<Directive>): this {
    this.#directive = { ...NO_RULES, ...rules };
    this.tell({ type: "directive", directive: this.#directive });
    return this;
  }

  /** The host's config gives the model other settings, or with null takes it away. */
  change(model: string, fields: Partial<ModelSpec> | null): void {
    this.#say(this.host.change(model, fields, this.#nowMs));
  }

  /** Kills the model's process, if it has one. During a load or a wake, that is how they fail. */
  crash(model: string): void {
    const lane = this.host.lane(model);
    if (lane.state === "stopped" || lane.state === "failed") return;
    const running = lane.crash(this.#nowMs);
    this.#report(lane);
    for (const id of running) this.#post(() => this.#leave(this.#sent(id), "lost"));
  }

  disconnect(): void {
    this.#online = false;
    this.#messages = [];
    for (const lane of this.host.lanes) lane.generations = [];
    for (const sent of this.sent) if (sent.startedS !== null) sent.end ??= "lost";
    this.tell({ type: "offline" });
  }

  /** With `forgetful`, the coordinator has lost its memory meanwhile. */
  connect({ forgetful = false } = {}): void {
    if (this.#online) this.disconnect();
    if (forgetful) {
      this.#planner = new Planner(this.#setting);
      this.direct(this.#directive);
    }
    this.#online = true;
    this.tell({ type: "inventory", inventory: this.host.inventory(this.#nowMs) });
  }

  /** The agent reports on a model, with some of its facts changed. */
  revise(model: string, deployment: Partial<DeploymentReport>, signals: Partial<LaneSignals> = {}): void {
    const lane = this.host.lane(model);
    const laneReport = lane.laneReport(this.#nowMs);
    const lanes = [{ ...laneReport, signals: { ...laneReport.signals, ...signals } }];
    this.tell({ type: "report", report: { deployments: [{ ...lane.deploymentReport(), ...deployment }], lanes } });
  }

  tell(event: PlannerEvent): PlannerEffect[] {
    const effects = this.#planner.step(event, this.#nowMs);
    for (const effect of effects) this.#carryOut(effect);
    return effects;
  }

  #nextMs(): number {
    const tickMs = this.#planner.nextTickMs() ?? Infinity;
    return Math.min(tickMs, this.#messages[0]?.atMs ?? Infinity, this.host.nextEventMs(this.#nowMs));
  }

  #advanceTo(nowMs: number): void {
    const finished = this.host.generate(this.#nowMs, nowMs);
    this.#nowMs = nowMs;
    for (const id of finished) this.#post(() => this.#leave(this.#sent(id), "completed"));
    for (const lane of this.host.lanes) {
      if (!lane.transition || lane.transition.endsAtMs > nowMs) continue;
      lane.settle(nowMs);
      this.#report(lane);
    }
    for (const report of this.host.finishChanges(nowMs)) this.#say(report);
    while ((this.#messages[0]?.atMs ?? Infinity) <= nowMs) this.#messages.shift()?.deliver();
    if ((this.#planner.nextTickMs() ?? Infinity) <= nowMs) this.tell({ type: "tick" });
  }

  #post(deliver: () => void): void {
    if (this.#online) this.#messages.push({ atMs: this.#nowMs + (this.#setting.latencyMs ?? 0), deliver });
  }

  #report(lane: SimulatedLane): void {
    this.#say(this.host.report(lane, this.#nowMs));
  }

  #say(report: HostReport): void {
    this.#post(() => this.tell({ type: "report", report }));
  }

  #leave(sent: Sent, end: Sent["end"]): void {
    if (sent.end !== null) return;
    sent.end = end;
    const { id, promptTokens } = sent.request;
    this.tell({ type: "leave", id, completed: end === "completed", promptTokens, outputTokens: tokensIn(sent.runsS) });
  }

  #carryOut(effect: PlannerEffect): void {
    if (effect.type === "record") {
      const seconds = Math.round(this.#nowMs / 100) / 10;
      this.#log.push(`${seconds} s: ${describeEvent(effect.model, effect.action, effect.reason)}`);
    } else if (effect.type === "command") {
      const directive = this.#directive;
      this.#post(() => this.#obey(effect.command, directive));
    } else if (effect.type !== "decline") {
      const sent = this.#sent(effect.id);
      if (sent.startedS !== null || sent.end !== null) throw new Error(`Request ${effect.id} was settled twice`);
      if (effect.type === "refuse") Object.assign(sent, { end: "refused", refusal: effect.refusal });
      else {
        const { draining, barred } = this.#directive;
        if (draining || barred.includes(sent.request.model)) throw new Error(`Request ${effect.id} was let in`);
        sent.startedS = Math.round(this.#nowMs) / 1000;
        this.#post(() => this.#run(sent));
      }
    }
  }

  /** The planner cannot be blamed for what it sent before it could hear of a crash. */
  #crashedUnheard(lane: SimulatedLane): boolean {
    const { state, state_ms } = lane.laneReport(this.#nowMs);
    return state === "failed" && state_ms <= 2 * (this.#setting.latencyMs ?? 0) + 1e-6;
  }

  #obey(command: LaneCommand, { barred, apart }: Directive): void {
    if (command.action === "load" || command.action === "wake") {
      const rivals = apart.filter((pair) => pair.includes(command.model)).flat();
      const up = rivals.find((model) => ["starting", "waking", "ready"].includes(this.host.lane(model).state));
      if (up || barred.includes(command.model)) throw new Error(`${command.model} started against the directive`);
    }
    const lane = this.host.lane(command.model);
    if (command.action !== "load" && this.#crashedUnheard(lane)) lane.commandId = command.id;
    else this.host.command(command, this.#nowMs);
    this.#report(lane);
  }

  #run(sent: Sent): void {
    const lane = this.host.lane(sent.request.model);
    if (this.#crashedUnheard(lane)) this.#post(() => this.#leave(sent, "lost"));
    else lane.admit(sent.request.id, tokensIn(sent.runsS), this.#nowMs);
  }

  #sent(id: number): Sent {
    const sent = this.sent[id];
    if (!sent) throw new Error(`The planner named request ${id}, which was never sent`);
    return sent;
  }
}

/** The first token comes at once. */
function tokensIn(seconds: number): number {
  return 1 + Math.round(seconds * TOKENS_PER_S);
}
