import { setTimeout as delay } from "node:timers/promises";
import { Failure } from "../../schema/failure.ts";
import type { Tenant } from "../devices/devices.ts";
import type { Instance } from "../engines/engine.ts";
import type { EngineProgram } from "../install/ensure-engine.ts";
import { recordFolder } from "../process/process-record.ts";
import type { LaneContext } from "./lane.ts";

/** A sleep that keeps more than this share of the lane's memory is not worth its wake. */
const MAX_ASLEEP_SHARE = 0.9;
/** The driver's figures can lag behind the engine's answer. */
const RELEASE_LAG = { polls: 4, everyMs: 250 };
const OVERRUN = { share: 1.1, mib: 256 };

const seconds = (ms: number) => `${(ms / 1000).toFixed(1)} s`;

/**
 * An engine's process on its devices, from load to stop. Each transition holds the devices' locks, and is measured.
 *
 * The owner runs one method at a time, and ends with `stop` whatever happened.
 */
export class Resident {
  readonly deviceIds: string[];
  asleep = false;
  readonly #context: LaneContext;
  #process: { instance: Instance; tenant: Tenant } | null = null;

  constructor(context: LaneContext, deviceIds: string[]) {
    this.#context = context;
    this.deviceIds = deviceIds;
  }

  get instance(): Instance {
    return this.#started.instance;
  }

  async load(signal: AbortSignal): Promise<void> {
    const { choice } = this.#context;
    await (choice ? choice.start(signal, (program) => this.#load(signal, program)) : this.#load(signal));
  }

  /** Fails unless memory was really freed: an engine may answer that it sleeps and keep it all. */
  sleep(signal: AbortSignal): Promise<void> {
    const { model, profile, devices, reporter } = this.#context;
    return this.#move(signal, async ({ instance, tenant }, startedMs) => {
      const awakeMib = tenant.totalMib;
      const freed = () => tenant.measured && tenant.totalMib < awakeMib * MAX_ASLEEP_SHARE;
      if (!(await instance.sleep(signal))) this.#cannotSleep("its engine has no sleep mode");
      this.asleep = true;
      tenant.hasSlept = true;
      await devices.refresh();
      for (let polls = 0; polls < RELEASE_LAG.polls && !freed(); polls++) {
        await delay(RELEASE_LAG.everyMs, undefined, { signal });
        await devices.refresh();
      }
      if (!tenant.measured) throw new Failure("its memory could not be measured");
      if (!freed()) this.#cannotSleep("its sleep freed no memory");
      profile.recordAsleep(tenant);
      reporter.info(`Put ${model.name} to sleep in ${this.#record("sleep_ms", startedMs)}.`);
    });
  }

  wake(signal: AbortSignal): Promise<void> {
    const { model, devices, reporter } = this.#context;
    return this.#move(signal, async ({ instance }, startedMs) => {
      await instance.wake(signal);
      this.asleep = false;
      await devices.refresh();
      reporter.info(`Woke ${model.name} in ${this.#record("wake_ms", startedMs)}.`);
    });
  }

  /** `orderly` is for a sound engine that was asked to stop, whose time is worth keeping. */
  async stop(orderly: boolean): Promise<void> {
    if (!this.#process) return;
    const { model, devices, reporter } = this.#context;
    this.#process.instance.disconnect();
    await devices.locks.hold(this.deviceIds, undefined, async () => {
      const startedMs = performance.now();
      await this.#end();
      if (orderly) reporter.info(`Stopped ${model.name} in ${this.#record("stop_ms", startedMs)}.`);
    });
  }

  noticeMemory(): void {
    if (this.#process) this.#context.profile.recordGrowth(this.#process.tenant);
  }

  get #started(): { instance: Instance; tenant: Tenant } {
    if (!this.#process) throw new Failure("its engine is not running");
    return this.#process;
  }

  #load(signal: AbortSignal, program?: EngineProgram): Promise<Instance> {
    const { model, engine, profile, devices, reporter, dataDir } = this.#context;
    return devices.locks.hold(this.deviceIds, signal, async () => {
      const startedMs = performance.now();
      await devices.refresh();
      signal.throwIfAborted();
      reporter.info(`Loading ${model.name} on ${engine.name}.`);
      const placed = devices.find(this.deviceIds);
      const instance = await engine.start({
        devices: placed,
        awakeMib: profile.footprint.awake_mib,
        program,
        recordFolder: recordFolder(dataDir),
      });
      const tenant = devices.moveIn(this.deviceIds, () => instance.pids());
      this.#process = { instance, tenant };
      try {
        await this.#becomeReady(signal);
      } catch (error) {
        // Under the same locks, so that the next engine does not start beside what is left of this one.
        await this.#end();
        throw error;
      }
      await devices.refresh();
      tenant.moving = false;
      profile.recordRoom(instance.room);
      const mib = profile.recordLoaded(tenant, placed[0]?.kind === "cpu");
      const took = this.#record("load_ms", startedMs);
      const { awake_mib } = profile.footprint;
      const booked = awake_mib > (mib ?? 0) ? ` of the ${awake_mib} MiB set aside for it` : "";
      reporter.info(`Loaded ${model.name} in ${took}${mib === null ? "" : `; it holds ${mib} MiB${booked}`}.`);
      if (
        mib !== null &&
        model.memory !== undefined &&
        mib > Math.max(model.memory * OVERRUN.share, model.memory + OVERRUN.mib)
      ) {
        reporter.warn(
          `${model.name} holds ${mib} MiB, but its memory is set to ${model.memory} MiB; raise or remove that.`,
        );
      }
      return instance;
    });
  }

  async #becomeReady(signal: AbortSignal): Promise<void> {
    const timeoutMs = this.#context.startTimeoutMs();
    const timeout = AbortSignal.timeout(timeoutMs);
    try {
      await this.instance.ready(AbortSignal.any([signal, timeout]));
    } catch (error) {
      if (!timeout.aborted) throw error;
      throw this.instance.diagnose(
        `its engine was not ready after ${seconds(timeoutMs)}; start_timeout allows more`,
        "start_timeout",
      );
    }
  }

  #move(
    signal: AbortSignal,
    work: (process: { instance: Instance; tenant: Tenant }, startedMs: number) => Promise<void>,
  ): Promise<void> {
    const { devices } = this.#context;
    const process = this.#started;
    return devices.locks.hold(this.deviceIds, signal, async () => {
      const startedMs = performance.now();
      await devices.refresh();
      process.tenant.moving = true;
      try {
        await work(process, startedMs);
        process.tenant.moving = false;
      } catch (error) {
        // An engine that is half asleep or half awake cannot be trusted with a request again.
        await this.#end();
        throw error;
      }
    });
  }

  async #end(): Promise<void> {
    const { model, devices, reporter } = this.#context;
    const { instance, tenant } = this.#started;
    this.#process = null;
    tenant.moving = true;
    await instance.stop();
    const stuckMib = await devices.moveOut(tenant);
    if (stuckMib > 0)
      reporter.warn(`${Math.round(stuckMib)} MiB are still in use after ${model.name} stopped; see nvidia-smi.`);
  }

  #cannotSleep(why: string): never {
    this.#context.profile.recordCannotSleep();
    throw new Failure(`${why}, so from now on it stops instead`);
  }

  #record(cost: "load_ms" | "sleep_ms" | "wake_ms" | "stop_ms", startedMs: number): string {
    const ms = performance.now() - startedMs;
    this.#context.profile.recordTime(cost, ms);
    return seconds(ms);
  }
}
