import { setMaxListeners } from "node:events";
import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { Failure, messageOf } from "../../schema/failure.ts";
import type { Answer, Question, ReceivedIntent } from "../../schema/host-care.ts";
import type { HostConfig } from "../../schema/host-config.ts";
import type { DeploymentReport, HostReport, Inventory, LaneCommand, MemoryReport } from "../../schema/host-report.ts";
import { durationMs } from "../../schema/units.ts";
import { Answers } from "../care/answers.ts";
import { Care } from "../care/care.ts";
import { Devices } from "../devices/devices.ts";
import { removeLaneLog } from "../engines/log-file.ts";
import { MeasurementFile } from "../footprints/measurement-file.ts";
import { type ChoiceContext, EngineChoice } from "../install/engine-choice.ts";
import { ModelStore } from "../models/model-store.ts";
import { ProcessRecord, recordFolder } from "../process/process-record.ts";
import type { SetupContext } from "../setup-context.ts";
import type { Admission } from "./admission.ts";
import { Deployment, type DeploymentContext } from "./deployment.ts";
import { Lineup } from "./lineup.ts";
import { privateFolders, publicText } from "./public-text.ts";
import { ReportFeed } from "./report-feed.ts";

const DEFAULT_STALL_TIMEOUT = "3m";

export interface HostOptions extends SetupContext {
  dataDir: string;
  version?: string | undefined;
  /** The other models are neither fetched nor served, but keep their files. */
  only?: ReadonlySet<string> | undefined;
  onReport(report: HostReport): void;
}

/** The half of the agent that runs engines. It plans nothing: it does as it is commanded, and says what happened. */
export class Host {
  /** Settles when every model that it began with is available or has failed. */
  readonly prepared: Promise<void>;
  readonly #closing = new AbortController();
  readonly #context: DeploymentContext;
  readonly #feed: ReportFeed;
  readonly #lineup: Lineup;
  readonly #care: Care;
  readonly #answers: Answers;
  #settlePrepared: () => void = () => {};
  #draining = false;

  constructor(config: HostConfig, { version = "unknown", only, onReport, ...options }: HostOptions) {
    const dataDir = resolve(options.dataDir);
    const signal = AbortSignal.any([options.signal, this.#closing.signal]);
    setMaxListeners(Number.POSITIVE_INFINITY, signal);
    const onChange = (): void => this.#feed.noteCare();
    const store = new ModelStore({ ...options, signal }, { dataDir, onChange });
    const setup = { ...options, signal, dataDir, store };
    const devices = new Devices(config.memory_limit ?? null, setup);
    const choice: ChoiceContext = { ...setup, onChange, accelerator: () => devices.hardware.accelerator };
    const choices = { "llama.cpp": new EngineChoice("llama.cpp", choice), vllm: new EngineChoice("vllm", choice) };
    const lineup = new Lineup({
      create: (wanted) => new Deployment(wanted, this.#context),
      skips: (name) => only?.has(name) === false,
      claimFiles: (models) => store.configure(care.config, models),
      onSwap: (name, before, after) => this.#onSwap(name, before, after),
    });
    const care: Care = new Care(config, { ...setup, version, lineup, choices, onChange });
    const feed = new ReportFeed({ devices, lineup, signal, care: () => care.report(), send: onReport });
    this.#context = {
      ...setup,
      devices,
      choices,
      measurements: new MeasurementFile(dataDir, options.reporter),
      stallMs: stallTimeoutMs(options.env),
      drainMs: () => care.config.drain_timeout,
      onStatus: (deployment) => {
        feed.tell(deployment, false);
        onChange();
      },
      onState: (deployment, settled) => {
        if (settled) store.noteUse(deployment.model);
        feed.tell(deployment, settled);
      },
      onTraffic: (deployment) => feed.noteTraffic(deployment),
      onPrepared: (deployment) => lineup.notePrepared(deployment),
    };
    this.#feed = feed;
    this.#lineup = lineup;
    this.#care = care;
    this.#answers = new Answers({ ...setup, lineup, care });
    this.prepared = new Promise((resolve) => {
      this.#settlePrepared = resolve;
    });
  }

  get config(): HostConfig {
    return this.#care.config;
  }

  /** Whether any lane has a request. */
  get busy(): boolean {
    return this.#lineup.busy;
  }

  /** Reads the devices and opens the config's external lanes. The other models are prepared in the background. */
  async start(): Promise<void> {
    const { dataDir, reporter, measurements, devices } = this.#context;
    // First, or their memory would be taken for other programs'.
    const reaped = await ProcessRecord.reap(recordFolder(dataDir));
    if (reaped > 0)
      reporter.warn(`Ended ${reaped} engine process${reaped === 1 ? "" : "es"} that the last agent left.`);
    measurements.load();
    await devices.discover();
    await this.#care.start();
    void this.#care.settled().then(this.#settlePrepared);
    void this.#feed.watchMemory();
    await Promise.all(this.#lineup.shown.map(({ model, prepared }) => model.engine === "external" && prepared));
  }

  /** The whole state, for a new connection, whose commands count from 1 again. */
  inventory(): Inventory {
    for (const deployment of this.#lineup.shown) deployment.commandId = 0;
    return { ...this.#feed.inventory(), ...(this.#draining && { draining: true }) };
  }

  deployments(): DeploymentReport[] {
    return this.#lineup.shown.map((deployment) => deployment.report());
  }

  /** Takes a fresh reading of the devices, and of the lanes on them. */
  async measure(): Promise<MemoryReport> {
    await this.#context.devices.refresh();
    this.#feed.noticeMemory();
    return this.#context.devices.report();
  }

  /** One that crosses its model's removal gets no answer: the coordinator has forgotten that lane. */
  command(command: LaneCommand): void {
    if (!this.#closing.signal.aborted) this.#lineup.get(command.model)?.command(command);
  }

  /** At once if the lane is ready, and later if it is starting or waking. Otherwise it throws a `Failure`. */
  admit(model: string, signal: AbortSignal): Admission | Promise<Admission> {
    if (this.#draining) throw new Failure("This host is shutting down.");
    const deployment = this.#lineup.get(model);
    if (!deployment?.lane) throw deployment?.unavailable ?? new Failure(`This host has no model named ${model}.`);
    return deployment.lane.admit(signal);
  }

  /** If `read` throws, the config in use stays, and both the owner and the edge are told why. */
  reload(read: () => HostConfig): void {
    const { reporter, devices, signal } = this.#context;
    if (signal.aborted || this.#draining) return;
    const before = this.config;
    let config: HostConfig;
    try {
      config = read();
    } catch (error) {
      reporter.warn("The config has faults, so the agent keeps the one that it has.");
      for (const line of messageOf(error).split("\n")) reporter.warn(line);
      this.#care.noteBadConfig(publicText(messageOf(error), privateFolders(this.#context)));
      return;
    }
    reporter.info("Reloaded the config.");
    if (config.name !== before.name) reporter.warn("The host's new name takes effect when the agent is restarted.");
    devices.setLimit(config.memory_limit ?? null);
    if (config.memory_limit !== before.memory_limit) this.#feed.tellMemory();
    if (!isDeepStrictEqual(config.labels, before.labels)) this.#feed.say({ labels: config.labels });
    this.#care.reload(config);
  }

  intend(intent: ReceivedIntent): void {
    this.#care.intend(intent);
  }

  answer(question: Question): Promise<Answer> {
    return this.#answers.answer(question);
  }

  /** From now on it takes no request, and its coordinator sends those that are queued elsewhere. */
  stopTaking(): void {
    this.#draining = true;
    this.#feed.say({ draining: true });
  }

  /** Leaves no process. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#lineup.close();
    await this.#care.close();
    this.#settlePrepared();
  }

  #onSwap(name: string, before: Deployment | undefined, after: Deployment | undefined): void {
    const { reporter, dataDir } = this.#context;
    if (after) {
      if (before) reporter.info(`${name} has new settings.`);
      else if (after.origin === "assigned") reporter.info(`An admin has assigned ${name} to this host.`);
      this.#feed.tell(after, false);
    } else {
      reporter.info(`${name} is no longer served.`);
      removeLaneLog(dataDir, name);
      this.#feed.say({ removed: [name] });
    }
    this.#feed.noteCare();
  }
}

function stallTimeoutMs(env: NodeJS.ProcessEnv): number {
  const { data, error } = durationMs.safeParse(env.LANEWAY_STALL_TIMEOUT || DEFAULT_STALL_TIMEOUT);
  if (error) throw new Failure(`LANEWAY_STALL_TIMEOUT ${error.issues[0]?.message}.`);
  return data;
}
