import { setMaxListeners } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { Failure, messageOf } from "../../schema/failure.ts";
import type { InstallableEngine } from "../../schema/host-care.ts";
import type { ModelConfig } from "../../schema/host-config.ts";
import type { DeploymentReport, LaneCommand, LaneReport } from "../../schema/host-report.ts";
import type { Devices } from "../devices/devices.ts";
import { Diagnosis } from "../engines/diagnosis.ts";
import type { Engine } from "../engines/engine.ts";
import { prepareEngine } from "../engines/prepare-engine.ts";
import type { MeasurementFile } from "../footprints/measurement-file.ts";
import { Profile } from "../footprints/profile.ts";
import type { EngineChoice } from "../install/engine-choice.ts";
import { GatedRepo, NoRoom, Unreachable } from "../models/fetch-model.ts";
import type { SetupContext } from "../setup-context.ts";
import { ExternalLane } from "./external-lane.ts";
import { type Lane, type LaneContext, type LaneStatus, processless } from "./lane.ts";
import { ManagedLane } from "./managed-lane.ts";
import { oneLine, privateFolders, publicFailure, publicText } from "./public-text.ts";

/** For a host that starts before its network does. */
const RETRY = { firstMs: 5000, maxMs: 600_000 };
/** A request or a command that left the coordinator before it heard of the retirement has this long to arrive. */
const CROSSING_MS = 1000;
const DRAIN_POLL_MS = 50;
/** These change with no new engine. */
const LIVE_SETTINGS = { pinned: null, sleep_after: null, idle_timeout: null, start_timeout: null };

export interface Wanted {
  model: ModelConfig;
  origin: NonNullable<DeploymentReport["origin"]>;
}

export interface DeploymentContext extends SetupContext {
  dataDir: string;
  devices: Devices;
  measurements: MeasurementFile;
  choices: Record<InstallableEngine, EngineChoice>;
  stallMs: number;
  drainMs(): number;
  /** Its report has changed. */
  onStatus(deployment: Deployment): void;
  onState(deployment: Deployment, settled: boolean): void;
  onTraffic(deployment: Deployment): void;
  onPrepared(deployment: Deployment): void;
}

type Progress = Pick<DeploymentReport, "status" | "detail" | "engine" | "failure">;

/** One model with one set of settings. It has a lane once its files and its engine are there. */
export class Deployment {
  lane: Lane | null = null;
  commandId = 0;
  retiring: DeploymentReport["retiring"];
  /** It has no process, and never will again. */
  closed = false;
  /** Settles once it is available or has failed. */
  prepared: Promise<void> = Promise.resolve();
  readonly #closing = new AbortController();
  readonly #context: DeploymentContext;
  #wanted: Wanted;
  #progress: Progress;
  #built: { engine: Engine; profile: Profile } | null = null;
  /** What is said in place of a lane, when something must be. */
  #laneless: LaneStatus | null = null;
  #lackedRoom = false;
  #retries = 0;
  #retryTimer: NodeJS.Timeout | undefined;

  constructor(wanted: Wanted, context: DeploymentContext) {
    const signal = AbortSignal.any([context.signal, this.#closing.signal]);
    // Each file's download listens to it. With the usual 0 for "no limit", fetch throws on Node 20.
    setMaxListeners(Number.POSITIVE_INFINITY, signal);
    this.#wanted = wanted;
    this.#context = { ...context, signal };
    this.#progress = { status: "preparing", detail: null, engine: wanted.model.engine ?? null };
  }

  get model(): ModelConfig {
    return this.#wanted.model;
  }

  get origin(): Wanted["origin"] {
    return this.#wanted.origin;
  }

  /** Why there is no lane. */
  get unavailable(): Failure {
    const { status, detail } = this.#progress;
    const why = status === "failed" ? `cannot be served. ${detail}` : "is still being prepared.";
    return new Failure(`${this.model.name} ${why}`);
  }

  /** Whether `adjust` is all that it takes to serve this. */
  suits({ model }: Wanted): boolean {
    return !this.retiring && isDeepStrictEqual({ ...model, ...LIVE_SETTINGS }, { ...this.model, ...LIVE_SETTINGS });
  }

  adjust(wanted: Wanted): void {
    if (isDeepStrictEqual(wanted, this.#wanted)) return;
    this.#wanted = wanted;
    this.#context.onStatus(this);
  }

  /** Never fails: a model that cannot be served says so in its report. */
  prepare(after: Promise<void> = Promise.resolve()): void {
    this.prepared = after
      .then(() => this.#build())
      .catch((error: unknown) => this.#fail(error))
      .then(() => this.#context.onPrepared(this));
  }

  /** Prepares it again, if that failed. */
  retry(): void {
    if (this.#progress.status !== "failed" || this.#context.signal.aborted) return;
    clearTimeout(this.#retryTimer);
    this.#advance({ status: "preparing", detail: null, engine: this.#progress.engine });
    this.prepare();
  }

  /** Another model's files may now be removed. A preparation that is under way may have looked too early. */
  noteRoom(): void {
    void this.prepared.then(() => this.#lackedRoom && this.retry());
  }

  command(command: LaneCommand): void {
    this.commandId = command.id;
    if (this.lane) this.lane.command(command);
    else {
      const fails = command.action === "load" || command.action === "wake";
      this.#laneless = processless(this.model.name, fails ? this.publicText(this.unavailable.message) : null);
      this.#context.onState(this, false);
    }
  }

  /** To the coordinator it is the same lane, whose commands go on counting and whose last state must not linger. */
  succeed(before: Deployment): void {
    this.commandId = before.commandId;
    this.#laneless = processless(this.model.name, null);
  }

  markRetiring(change: NonNullable<DeploymentReport["retiring"]>): void {
    if (change === this.retiring) return;
    this.retiring = change;
    this.#context.onStatus(this);
  }

  /** Closes it once its requests have ended, or at the drain's deadline. */
  async retire(): Promise<void> {
    const { signal, drainMs } = this.#context;
    const deadlineMs = performance.now() + drainMs();
    let quietSinceMs = performance.now();
    while (this.lane && !signal.aborted && performance.now() < Math.min(deadlineMs, quietSinceMs + CROSSING_MS)) {
      await delay(DRAIN_POLL_MS);
      if (this.lane.busy) quietSinceMs = performance.now();
    }
    await this.close();
  }

  /** Leaves no process. */
  async close(): Promise<void> {
    this.#closing.abort();
    clearTimeout(this.#retryTimer);
    await this.prepared;
    await this.lane?.close();
    this.closed = true;
  }

  report(): DeploymentReport {
    const { model, origin, retiring } = this;
    const { engine, profile } = this.#built ?? {};
    const source = model.memory === undefined ? "estimated" : "configured";
    return {
      model: model.name,
      type: model.type,
      ...this.#progress,
      origin,
      ...(retiring && { retiring }),
      gpus: model.gpus,
      parallel: profile?.parallel ?? model.parallel ?? 1,
      context_length: engine ? engine.contextTokens : (model.context_length ?? null),
      can_sleep: profile?.canSleep ?? false,
      pinned: model.pinned,
      sleep_after_ms: model.sleep_after,
      stop_after_ms: model.idle_timeout,
      footprint: profile?.footprint ?? { awake_mib: model.memory ?? 0, asleep_mib: 0, asleep_ram_mib: 0, source },
      costs: profile?.costs ?? { load_ms: null, wake_ms: null, sleep_ms: null, stop_ms: null, service_ms: null },
    };
  }

  laneReport(): LaneReport | null {
    const report = this.lane?.report() ?? this.#laneless;
    return report && { ...report, command_id: this.commandId };
  }

  publicText(message: string): string {
    return publicText(message, privateFolders(this.#context, this.model));
  }

  async #build(): Promise<void> {
    const context = this.#context;
    context.signal.throwIfAborted();
    const engine = await prepareEngine(this.model, {
      ...context,
      hardware: context.devices.hardware,
      programOf: (name) => context.choices[name].program(context.signal),
      onStep: (detail, engine) => this.#advance({ status: "preparing", detail, engine }),
    });
    context.signal.throwIfAborted();
    // The planner believes a configured size, so too small a one would get round the owner's memory_limit.
    if (this.origin === "assigned" && (this.model.memory ?? Infinity) < engine.estimate.awakeMib) {
      throw new Failure(`It needs about ${engine.estimate.awakeMib} MiB; raise memory_mib, or leave it out.`);
    }
    const profile = new Profile(this.model, engine, context.measurements);
    this.lane = await this.#openLane(engine, profile);
    this.#built = { engine, profile };
    this.#advance({ status: "available", detail: null, engine: engine.name });
  }

  #fail(error: unknown): void {
    const { signal, reporter } = this.#context;
    const cause = signal.aborted ? "The agent is shutting down." : messageOf(error);
    this.#lackedRoom = error instanceof NoRoom;
    const waits = !signal.aborted && error instanceof Unreachable;
    if (!signal.aborted && !(waits && this.#retries > 0)) {
      reporter.warn(`Cannot serve ${this.model.name}. ${oneLine(cause)}${waits ? " The agent keeps trying." : ""}`);
    }
    if (waits) {
      const waitMs = Math.min(RETRY.firstMs * 2 ** this.#retries++, RETRY.maxMs);
      this.#retryTimer = setTimeout(() => this.retry(), waitMs).unref();
    }
    const known = error instanceof GatedRepo ? new Diagnosis("gated_repo", cause, [cause]) : error;
    const failure = known instanceof Diagnosis && publicFailure(known, (line) => this.publicText(line));
    this.#advance({ ...this.#progress, status: "failed", detail: this.publicText(cause), ...(failure && { failure }) });
  }

  async #openLane(engine: Engine, profile: Profile): Promise<Lane> {
    const { devices, reporter, stallMs, dataDir, choices, onState, onTraffic } = this.#context;
    const context: LaneContext = {
      model: this.model,
      engine,
      choice: engine.name === "llama.cpp" || engine.name === "vllm" ? choices[engine.name] : null,
      profile,
      devices,
      reporter,
      dataDir,
      stallMs: stallMs * (engine.stallFactor ?? 1),
      startTimeoutMs: () => this.model.start_timeout,
      publicText: (message) => this.publicText(message),
      onState: (settled) => onState(this, settled),
      onTraffic: () => onTraffic(this),
    };
    if (engine.name !== "external") return new ManagedLane(context);
    return new ExternalLane(context, await engine.start({ devices: [], awakeMib: 0 }));
  }

  #advance(progress: Progress): void {
    this.#progress = progress;
    this.#context.onStatus(this);
  }
}
