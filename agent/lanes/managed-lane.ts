import { Failure, messageOf } from "../../schema/failure.ts";
import type { LaneAction, LaneCommand } from "../../schema/host-report.ts";
import { Diagnosis } from "../engines/diagnosis.ts";
import { type Instance, NO_READING } from "../engines/engine.ts";
import { logPath } from "../engines/log-file.ts";
import type { Admission } from "./admission.ts";
import { HeldRequests } from "./held-requests.ts";
import { Lane, type LaneContext, type State } from "./lane.ts";
import { oneLine } from "./public-text.ts";
import { Resident } from "./resident.ts";
import { answersTrial, StallWatch } from "./stall-watch.ts";

/** The planner drains a lane before it commands it, so this covers only stragglers. */
const DRAIN_MS = 30_000;
const TRANSITION = { load: "starting", wake: "waking", sleep: "falling_asleep", stop: "stopping" } as const;

interface Goal {
  action: LaneAction;
  deviceIds: string[];
}

type Outcome = "ready" | "asleep" | "stopped" | { failure: Error };

/**
 * A lane whose engine this agent runs.
 *
 * One loop owns the engine. Commands only set its goal, and a newer goal replaces one that has not begun. The lane
 * shows the transition that was last asked for, and settles only when no goal is left, so that the coordinator never
 * takes the end of one command for the end of the next.
 */
export class ManagedLane extends Lane {
  readonly #held = new HeldRequests();
  readonly #stall = new StallWatch();
  readonly #closing = new AbortController();
  #resident: Resident | null = null;
  /** Why the resident can no longer serve, until it has been cleared away. */
  #fault: Diagnosis | null = null;
  #goal: Goal | null = null;
  #loop: Promise<void> | null = null;
  #interrupt = new AbortController();
  #sampling = false;
  #checkingHealth = false;

  constructor(context: LaneContext) {
    super(context, "stopped");
  }

  command({ action, devices }: LaneCommand): void {
    if (this.#closing.signal.aborted) {
      this.context.onState(false);
      return;
    }
    const problem = action === "load" ? this.#placementProblem(devices) : null;
    if (problem === null) {
      if (action === "load") this.deviceIds = devices;
      this.#pursue({ action, deviceIds: devices });
      return;
    }
    // A lane that has a process must go on saying so, or its memory would be given away.
    if (!this.#resident && !this.#loop) this.enterFailed(new Failure(problem));
    this.context.onState(false);
  }

  admit(signal: AbortSignal): Admission | Promise<Admission> {
    return this.#coming ? this.#held.hold(signal) : this.#grant();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    if (this.#resident || this.#loop) this.#pursue({ action: "stop", deviceIds: [] });
    await this.#loop;
  }

  override async sample(): Promise<void> {
    await super.sample();
    const resident = this.#resident;
    if (!resident || this.state !== "ready" || this.#sampling) return;
    this.#sampling = true;
    const { instance } = resident;
    const { model, stallMs } = this.context;
    this.reading = await instance.read();
    const streamed = instance.hasStreamed() || this.#waitsForReaders(instance);
    const evidence = { ...this.reading, streamed, completed: this.traffic.completed };
    if (this.#stall.observe(evidence, performance.now()) >= stallMs && this.busy) {
      const answered = await answersTrial(instance.endpoint, model.type, stallMs);
      const cause = `its engine made no progress for ${Math.round(stallMs / 1000)} s`;
      if (answered || instance.hasStreamed() || this.#waitsForReaders(instance)) this.#stall.clear();
      else this.#lose(resident, instance.diagnose(cause, "stalled"));
    }
    this.#sampling = false;
  }

  override noticeMemory(): void {
    if (this.state === "ready") this.#resident?.noticeMemory();
  }

  get #coming(): boolean {
    return this.state === "starting" || this.state === "waking";
  }

  /** Whether it is the agent that holds the engine up. Of an owner's own server, one unread reply may block the rest. */
  #waitsForReaders(instance: Instance): boolean {
    const blocking = instance.endpoint.managed ? Math.min(this.traffic.running, this.context.profile.parallel) : 1;
    return instance.heldBack() >= Math.max(1, blocking);
  }

  #placementProblem(ids: string[]): string | null {
    const { model, devices } = this.context;
    if (devices.find(ids).length !== ids.length) return "it was sent to a device twice, or to one that this host lacks";
    return ids.length === model.gpus ? null : `it spans ${model.gpus} of this host's devices, not ${ids.length}`;
  }

  #grant(): Admission {
    const resident = this.#resident;
    if (!resident || this.state !== "ready") {
      const why = this.state === "failed" ? `has failed: ${this.error}` : `is ${this.state.replace("_", " ")}.`;
      throw new Failure(`${this.context.model.name} ${why}`);
    }
    if (!this.busy) this.#stall.resume(performance.now());
    return this.grant(resident.instance.endpoint, () => void this.#checkHealth(resident));
  }

  /** vLLM's server can outlive the worker that it needs. */
  async #checkHealth(resident: Resident): Promise<void> {
    if (this.#checkingHealth || resident !== this.#resident || this.state !== "ready") return;
    this.#checkingHealth = true;
    const { instance } = resident;
    if ((await instance.health()) === "dead")
      this.#lose(resident, instance.diagnose("its engine reports that it has died"));
    this.#checkingHealth = false;
  }

  #lose(resident: Resident, cause: Diagnosis): void {
    if (resident !== this.#resident || this.#fault !== null) return;
    this.#fault = cause;
    if (!this.#loop) this.#pursue({ action: "stop", deviceIds: [] });
  }

  #pursue(goal: Goal): void {
    this.#goal = goal;
    if (goal.action === "stop") this.#interrupt.abort();
    this.#show(TRANSITION[goal.action], false);
    this.#loop ??= this.#run();
  }

  #show(state: State, settled: boolean): void {
    this.enter(state);
    if (!this.#coming) this.#held.settle(() => this.#grant());
    this.context.onState(settled);
  }

  async #run(): Promise<void> {
    let outcome: Outcome = "stopped";
    for (let goal = this.#goal; goal; goal = this.#goal) {
      this.#goal = null;
      this.#interrupt = new AbortController();
      outcome = await this.#attempt(goal, this.#interrupt.signal);
      // The engine may have died just as its transition ended.
      if (this.#fault !== null) this.#goal ??= { action: "stop", deviceIds: [] };
    }
    this.#loop = null;
    if (!this.#resident) this.deviceIds = [];
    this.#stall.clear();
    if (typeof outcome === "object") this.enterFailed(outcome.failure);
    this.#show(typeof outcome === "object" ? "failed" : outcome, true);
  }

  async #attempt({ action, deviceIds }: Goal, signal: AbortSignal): Promise<Outcome> {
    const fault = this.#fault;
    if (fault !== null) {
      await this.#evict(false);
      this.#tell("failed", fault);
      if (action !== "load") return { failure: fault };
    }
    try {
      if (action === "load") return await this.#load(deviceIds, signal);
      if (action === "wake") return await this.#wake(signal);
      return await this.#retire(action, signal);
    } catch (error) {
      await this.#evict(false);
      if (signal.aborted) return "stopped";
      const failure = error instanceof Error ? error : new Failure(messageOf(error));
      this.#tell(`could not ${action}`, failure);
      return action === "sleep" ? "stopped" : { failure };
    }
  }

  async #load(deviceIds: string[], signal: AbortSignal): Promise<Outcome> {
    if (this.#resident?.deviceIds.every((id) => deviceIds.includes(id))) return this.#wake(signal);
    if (this.#resident) await this.#retire("stop", signal);
    const resident = new Resident(this.context, deviceIds);
    this.#resident = resident;
    await resident.load(signal);
    void resident.instance.ended.then((cause) => this.#lose(resident, cause));
    return "ready";
  }

  async #wake(signal: AbortSignal): Promise<Outcome> {
    if (!this.#resident) throw new Failure("it is not loaded");
    if (this.#resident.asleep) await this.#resident.wake(signal);
    return "ready";
  }

  /** Sleeping in the middle of a request can crash the engine, so a lane that will not drain is stopped instead. */
  async #retire(action: "sleep" | "stop", signal: AbortSignal): Promise<Outcome> {
    const drained = await this.traffic.drained(DRAIN_MS, this.#closing.signal);
    if (this.#resident && action === "sleep" && drained && this.context.profile.canSleep) {
      if (!this.#resident.asleep) await this.#resident.sleep(signal);
      return "asleep";
    }
    await this.#evict(!this.#closing.signal.aborted);
    return "stopped";
  }

  async #evict(orderly: boolean): Promise<void> {
    const resident = this.#resident;
    this.#resident = null;
    this.#fault = null;
    await resident?.stop(orderly);
    this.reading = NO_READING;
  }

  #tell(what: string, cause: Error): void {
    const { model, reporter, dataDir } = this.context;
    const advice = cause instanceof Diagnosis ? ` ${cause.advice}` : "";
    reporter.warn(
      `${model.name} ${what}: ${oneLine(cause.message).replace(/\.?$/, ".")}${advice} (log: ${logPath(dataDir, model.name)})`,
    );
  }
}
