import type { ModelConfig } from "../../schema/host-config.ts";
import type { LaneCommand, LaneReport, LaneSignals } from "../../schema/host-report.ts";
import type { Devices } from "../devices/devices.ts";
import { type Engine, NO_READING, type Reading } from "../engines/engine.ts";
import type { Profile } from "../footprints/profile.ts";
import type { Reporter } from "../setup-context.ts";
import type { Admission, Endpoint, RequestOutcome } from "./admission.ts";
import { Traffic } from "./traffic.ts";

export type State = LaneReport["state"];

export interface LaneContext {
  model: ModelConfig;
  engine: Engine;
  profile: Profile;
  devices: Devices;
  reporter: Reporter;
  logPath: string;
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
  commandId = 0;
  protected readonly context: LaneContext;
  protected readonly traffic = new Traffic();
  protected deviceIds: string[] = [];
  protected reading: Reading = NO_READING;
  #state: State;
  #stateSinceMs = performance.now();
  #failures = 0;
  #error: string | null = null;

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

  report(): LaneReport {
    const nowMs = performance.now();
    return {
      model: this.context.model.name,
      state: this.#state,
      devices: this.deviceIds,
      command_id: this.commandId,
      state_ms: Math.round(nowMs - this.#stateSinceMs),
      idle_ms: this.busy ? 0 : Math.round(nowMs - this.traffic.idleSinceMs),
      failures: this.#failures,
      error: this.#error,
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
    if (state !== "ready") return;
    this.traffic.idleSinceMs = this.#stateSinceMs;
    this.#failures = 0;
    this.#error = null;
  }

  protected enterFailed(cause: string): void {
    this.#state = "failed";
    this.#stateSinceMs = performance.now();
    this.#failures++;
    this.#error = this.context.publicText(cause);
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
