import { homedir } from "node:os";
import { dirname, isAbsolute } from "node:path";
import { Failure, messageOf } from "../../schema/failure.ts";
import type { ModelConfig } from "../../schema/host-config.ts";
import type { DeploymentReport } from "../../schema/host-report.ts";
import type { Devices } from "../devices/devices.ts";
import type { Engine } from "../engines/engine.ts";
import { logPath } from "../engines/engine-log.ts";
import { prepareEngine } from "../engines/prepare-engine.ts";
import type { MeasurementFile } from "../footprints/measurement-file.ts";
import { Profile } from "../footprints/profile.ts";
import type { SetupContext } from "../setup-context.ts";
import { ExternalLane } from "./external-lane.ts";
import type { Lane, LaneContext } from "./lane.ts";
import { ManagedLane } from "./managed-lane.ts";
import { oneLine, publicText } from "./public-text.ts";

export interface DeploymentContext extends SetupContext {
  dataDir: string;
  devices: Devices;
  measurements: MeasurementFile;
  stallMs: number;
  /** Its status has changed. */
  onStatus(deployment: Deployment): void;
  onState(deployment: Deployment, settled: boolean): void;
  onTraffic(deployment: Deployment): void;
}

/** One model of the host's config. It has a lane once its files and its engine are there. */
export class Deployment {
  readonly model: ModelConfig;
  lane: Lane | null = null;
  readonly #context: DeploymentContext;
  #progress: Pick<DeploymentReport, "status" | "detail" | "engine">;
  #prepared: { engine: Engine; profile: Profile } | null = null;

  constructor(model: ModelConfig, context: DeploymentContext) {
    this.model = model;
    this.#context = context;
    this.#progress = { status: "preparing", detail: null, engine: model.engine ?? null };
  }

  /** Never fails: a model that cannot be served says so in its report. */
  async prepare(): Promise<void> {
    const context = this.#context;
    try {
      const engine = await prepareEngine(this.model, {
        ...context,
        hardware: context.devices.hardware,
        onStep: (detail, engine) => this.#advance({ status: "preparing", detail, engine }),
      });
      context.signal.throwIfAborted();
      const profile = new Profile(this.model, engine, context.measurements);
      this.lane = await this.#openLane(engine, profile);
      this.#prepared = { engine, profile };
      this.#advance({ status: "available", detail: null, engine: engine.name });
    } catch (error) {
      const cause = context.signal.aborted ? "The agent is shutting down." : messageOf(error);
      if (!context.signal.aborted) context.reporter.warn(`Cannot serve ${this.model.name}. ${oneLine(cause)}`);
      this.#advance({ ...this.#progress, status: "failed", detail: this.#publicText(cause) });
    }
  }

  /** Why there is no lane. */
  get unavailable(): Failure {
    const { status, detail } = this.#progress;
    const why = status === "failed" ? `cannot be served. ${detail}` : "is still being prepared.";
    return new Failure(`${this.model.name} ${why}`);
  }

  report(): DeploymentReport {
    const { model } = this;
    const { engine, profile } = this.#prepared ?? {};
    const source = model.memory === undefined ? "estimated" : "configured";
    return {
      model: model.name,
      type: model.type,
      ...this.#progress,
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

  async #openLane(engine: Engine, profile: Profile): Promise<Lane> {
    const { devices, reporter, stallMs, dataDir, onState, onTraffic } = this.#context;
    const context: LaneContext = {
      model: this.model,
      engine,
      profile,
      devices,
      reporter,
      stallMs: stallMs * (engine.stallFactor ?? 1),
      logPath: logPath(dataDir, this.model.name),
      publicText: (message) => this.#publicText(message),
      onState: (settled) => onState(this, settled),
      onTraffic: () => onTraffic(this),
    };
    if (engine.name !== "external") return new ManagedLane(context);
    return new ExternalLane(context, await engine.start({ devices: [], awakeMib: 0 }));
  }

  #advance(progress: Pick<DeploymentReport, "status" | "detail" | "engine">): void {
    this.#progress = progress;
    this.#context.onStatus(this);
  }

  #publicText(message: string): string {
    const { source = "", cwd = "" } = this.model;
    const { cacheDir, dataDir } = this.#context;
    return publicText(
      message,
      [cacheDir, dataDir, homedir(), dirname(source), cwd].filter((folder) => isAbsolute(folder)),
    );
  }
}
