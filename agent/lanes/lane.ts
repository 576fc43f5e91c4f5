import type { ModelConfig } from "../../schema/host-config.ts";
import type { LaneCommand, LaneFailure, LaneReport, LaneSignals } from "../../schema/host-report.ts";
import type { Devices } from "../devices/devices.ts";
import { Diagnosis } from "../engines/diagnosis.ts";
import { type Engine, NO_READING, type Reading } from "../engines/engine.ts";
import type { Profile } from "../footprints/profile.ts";
import type { EngineChoice } from "../install/engine-choice.ts";
import type { Reporter } from "../setup-context.ts";
import type { Admission, Endpoint, RequestOutcome } from "./admission.ts";
import { publicFailure } from "./public-text.ts";
import { Traffic } from "./traffic.ts";

/** A lane that fails sooner than this after it came up is in a crash loop, and its failures go on adding up. */
const STEADY_MS = 60_000;

export type State = LaneReport["state"];
export type LaneStatus = Omit<LaneReport, "command_id">;

export interface LaneContext {
  model: ModelConfig;
  engine: Engine;
  /** Null for an engine whose program the owner named. */
  choice: EngineChoice | null;
  profile: Profile;
  devices: Devices;
  reporter: Reporter;
  dataDir: string;
  startTimeoutMs(): number;
  /** How long requests may go without any progress before the engine is suspected. */
  stallMs: number;
  /** Makes a message fit to leave this host. */
  publicText(message: string): string;
  /** `settled` means that the devices have just been read. */
  onState(settled: boolean): void;
  /** Called as each request comes and goes. */
  onTraffic(): void;
}

/** What lanes have in common, whoever runs their engine: a state, traffic, and the report of both. */
export abstract class Lane {
  protected readonly context: LaneContext;
  protected readonly traffic = new Traffic();
  protected deviceIds: string[] = [];
  protected reading: Reading = NO_READING;
  #state: State;
  #stateSinceMs = performance.now();
  #failures = 0;
  #upSinceMs: number | null = null;
  #error: string | null = null;
  #failure: LaneFailure | undefined;

  constructor(context: LaneContext, state: State) {
    this.context = context;
    this.#state = state;
  }

  /** Answers at once with a report, and with another once the lane has settled. */
  abstract command(command: LaneCommand): void;
  abstract admit(signal: AbortSignal): Admission | Promise<Admission>;
  abstract close(): Promise<void>;

  /** Brings the signals up to date. Called each second while there is traffic; it never fails. */
  async sample(): Promise<void> {
    const service = this.traffic.service.percentiles;
    if (service) this.context.profile.recordServiceTime(service.p50);
  }

  /** Called after each routine reading of the devices. */
  noticeMemory(): void {}

  get state(): State {
    return this.#state;
  }

  get busy(): boolean {
    return this.traffic.running > 0;
  }

  get signals(): LaneSignals {
    const { running, ttft, service } = this.traffic;
    // An idle engine is not read again, so its last reading must not linger.
    const current = (value: number | null) => (value === null ? null : running && Math.round(value * 1000) / 1000);
    return {
      running,
      waiting: current(this.reading.waiting),
      kv_cache_usage: current(this.reading.kvCacheUsage),
      ttft_ms: ttft.percentiles,
      service_ms: service.percentiles,
    };
  }

  report(): LaneStatus {
    const nowMs = performance.now();
    return {
      model: this.context.model.name,
      state: this.#state,
      devices: this.deviceIds,
      state_ms: Math.round(nowMs - this.#stateSinceMs),
      idle_ms: this.busy ? 0 : Math.round(nowMs - this.traffic.idleSinceMs),
      failures: this.#error === null ? 0 : this.#failures,
      error: this.#error,
      ...(this.#failure && { failure: this.#failure }),
      signals: this.signals,
    };
  }

  protected get error(): string | null {
    return this.#error;
  }

  protected enter(state: State): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#stateSinceMs = performance.now();
    if (state === "stopped" && this.#upSinceMs !== null) {
      this.#failures = 0;
      this.#upSinceMs = null;
    }
    if (state !== "ready") return;
    this.traffic.idleSinceMs = this.#stateSinceMs;
    this.#upSinceMs ??= this.#stateSinceMs;
    this.#error = null;
    this.#failure = undefined;
  }

  protected enterFailed(cause: Error): void {
    const { publicText } = this.context;
    this.#state = "failed";
    this.#stateSinceMs = performance.now();
    const wasSteady = this.#stateSinceMs - (this.#upSinceMs ?? Infinity) >= STEADY_MS;
    this.#failures = wasSteady ? 1 : this.#failures + 1;
    this.#upSinceMs = null;
    this.#error = publicText(cause.message);
    this.#failure = cause instanceof Diagnosis ? publicFailure(cause, publicText) : undefined;
  }

  protected grant(endpoint: Endpoint, onTrouble: (result: RequestOutcome["result"]) => void): Admission {
    this.traffic.enter();
    this.context.onTraffic();
    return {
      endpoint,
      release: (outcome) => {
        this.traffic.leave(outcome);
        this.context.onTraffic();
        if (outcome.result === "failed" || outcome.result === "unreachable") onTrouble(outcome.result);
      },
    };
  }
}

/** What is said of a model that has no lane. */
export function processless(model: string, error: string | null): LaneStatus {
  return {
    model,
    state: error === null ? "stopped" : "failed",
    devices: [],
    state_ms: 0,
    idle_ms: 0,
    failures: error === null ? 0 : 1,
    error,
    signals: { running: 0, waiting: null, kv_cache_usage: null, ttft_ms: null, service_ms: null },
  };
}
