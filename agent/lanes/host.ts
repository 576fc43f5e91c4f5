import { setMaxListeners } from "node:events";
import { resolve } from "node:path";
import { Failure } from "../../schema/failure.ts";
import type { HostConfig } from "../../schema/host-config.ts";
import {
  type DeploymentReport,
  type HostReport,
  type Inventory,
  type LaneCommand,
  type LaneReport,
  MAX_DETAIL_CHARS,
} from "../../schema/host-report.ts";
import { durationMs } from "../../schema/units.ts";
import { Devices } from "../devices/devices.ts";
import { MeasurementFile } from "../footprints/measurement-file.ts";
import type { SetupContext } from "../setup-context.ts";
import type { Admission } from "./admission.ts";
import { Deployment, type DeploymentContext } from "./deployment.ts";
import { ReportFeed } from "./report-feed.ts";

const DEFAULT_STALL_TIMEOUT = "3m";

export interface HostOptions extends SetupContext {
  dataDir: string;
  onReport(report: HostReport): void;
}

/** The half of the agent that runs engines. It decides nothing: it does as it is commanded, and says what happened. */
export class Host {
  /** Settles when every model is available or has failed. */
  readonly prepared: Promise<void>;
  readonly #closing = new AbortController();
  readonly #context: DeploymentContext;
  readonly #feed: ReportFeed;
  readonly #deployments: Map<string, Deployment>;
  #settlePrepared: () => void = () => {};
  #preparing: Promise<unknown> = Promise.resolve();

  constructor(config: HostConfig, options: HostOptions) {
    const { cacheDir, env, reporter } = options;
    const dataDir = resolve(options.dataDir);
    const signal = AbortSignal.any([options.signal, this.#closing.signal]);
    // Every model's download listens to it. With the usual 0 for "no limit", fetch throws on Node 20.
    setMaxListeners(Number.POSITIVE_INFINITY, signal);
    const setup = { cacheDir, env, reporter, signal };
    const devices = new Devices(config.memory_limit ?? null, setup);
    const feed = new ReportFeed(devices, (report) => options.onReport(report), signal);
    this.#feed = feed;
    this.#context = {
      ...setup,
      dataDir,
      devices,
      measurements: new MeasurementFile(dataDir, reporter),
      stallMs: stallTimeoutMs(env),
      onStatus: (deployment) => feed.tell(deployment, false),
      onState: (deployment, settled) => feed.tell(deployment, settled),
      onTraffic: (deployment) => feed.noteTraffic(deployment),
    };
    this.#deployments = new Map(config.models.map((model) => [model.name, new Deployment(model, this.#context)]));
    this.prepared = new Promise((resolve) => {
      this.#settlePrepared = resolve;
    });
  }

  /** Reads the devices and opens the external lanes. The other models are prepared in the background. */
  async start(): Promise<void> {
    this.#context.measurements.load();
    await this.#context.devices.discover();
    if (this.#closing.signal.aborted) return;
    const all = this.#all();
    const preparations = all.map((deployment) => deployment.prepare());
    this.#preparing = Promise.all(preparations).then(this.#settlePrepared);
    void this.#feed.watchMemory(all);
    await Promise.all(preparations.filter((_, at) => all[at]?.model.engine === "external"));
  }

  /** The whole state, for a new connection, whose commands count from 1 again. */
  inventory(): Inventory {
    for (const { lane } of this.#all()) if (lane) lane.commandId = 0;
    return this.#feed.inventory(this.#all());
  }

  deployments(): DeploymentReport[] {
    return this.#all().map((deployment) => deployment.report());
  }

  command(command: LaneCommand): void {
    if (this.#closing.signal.aborted) return;
    const deployment = this.#deployments.get(command.model);
    if (deployment?.lane) deployment.lane.command(command);
    else this.#feed.publish({ deployments: [], lanes: [noLane(command, this.#unavailable(command.model))] });
  }

  /** At once if the lane is ready, and later if it is starting or waking. Otherwise it throws a `Failure`. */
  admit(model: string, signal: AbortSignal): Admission | Promise<Admission> {
    const lane = this.#deployments.get(model)?.lane;
    if (!lane) throw this.#unavailable(model);
    return lane.admit(signal);
  }

  /** Leaves no process. */
  async close(): Promise<void> {
    this.#closing.abort();
    const closeLanes = () => Promise.all(this.#all().map(({ lane }) => lane?.close()));
    await Promise.all([closeLanes(), this.#preparing]);
    // A lane may have opened meanwhile.
    await closeLanes();
    this.#settlePrepared();
  }

  #all(): Deployment[] {
    return [...this.#deployments.values()];
  }

  #unavailable(model: string): Failure {
    return this.#deployments.get(model)?.unavailable ?? new Failure(`This host has no model named ${model}.`);
  }
}

function stallTimeoutMs(env: NodeJS.ProcessEnv): number {
  const { data, error } = durationMs.safeParse(env.LANEWAY_STALL_TIMEOUT || DEFAULT_STALL_TIMEOUT);
  if (error) throw new Failure(`LANEWAY_STALL_TIMEOUT ${error.issues[0]?.message}.`);
  return data;
}

/** The answer to a command for a model that has no lane. */
function noLane({ id, model, action }: LaneCommand, why: Failure): LaneReport {
  const failed = action === "load" || action === "wake";
  return {
    model,
    state: failed ? "failed" : "stopped",
    devices: [],
    command_id: id,
    state_ms: 0,
    idle_ms: 0,
    failures: failed ? 1 : 0,
    error: failed ? why.message.slice(0, MAX_DETAIL_CHARS) : null,
    signals: { running: 0, waiting: null, kv_cache_usage: null, ttft_ms: null, service_ms: null },
  };
}
