import type { FailureKind } from "../../schema/host-report.ts";
import type { EngineName } from "../../schema/names.ts";
import type { Device } from "../devices/survey.ts";
import type { EngineProgram } from "../install/ensure-engine.ts";
import type { Endpoint } from "../lanes/admission.ts";
import type { Diagnosis } from "./diagnosis.ts";

/** Device memory over all of a lane's devices, before anything has been measured. */
export interface Estimate {
  awakeMib: number;
  /** The part of `awakeMib` that is taken only under load, and so is missing from a measurement at the start. */
  growthMib: number;
  asleepMib: number;
  asleepRamMib: number;
}

export interface Placement {
  devices: Device[];
  /** What the planner set aside, over all the devices. */
  awakeMib: number;
  /** Another version than the one that the engine was prepared with. */
  program?: EngineProgram | undefined;
  /** Where its processes are recorded, for the next agent to find. */
  recordFolder?: string;
}

/** A way to serve one model, with its settings decided. */
export interface Engine {
  readonly name: EngineName;
  readonly parallel: number;
  /** False if the owner chose `parallel`. Otherwise an instance that finds less room may lower it. */
  readonly mayLowerParallel?: boolean;
  readonly contextTokens: number | null;
  readonly canSleep: boolean;
  /** On the time without progress after which it is taken to have hung. 1 unless given. */
  readonly stallFactor?: number;
  readonly estimate: Estimate;
  /** Whatever bears on memory and speed. Measurements hold only while this stays the same. */
  readonly settings: unknown;
  /** The caller must `stop` the instance, whatever becomes of it. */
  start(placement: Placement): Promise<Instance>;
}

/** Null means that the engine does not say. */
export interface Reading {
  waiting: number | null;
  kvCacheUsage: number | null;
  /** Changes whenever the engine gets on with some request. */
  progress: number | null;
}

/** A running engine. Its methods fail with a `Failure` that continues a sentence about the model. */
export interface Instance {
  readonly endpoint: Endpoint;
  /** Gives the cause once the engine has gone. */
  readonly ended: Promise<Diagnosis>;
  /** How many requests its cache has room for, if it said so as it started. */
  readonly room?: number;
  /** Adds what its log says to `what` went wrong. The log decides the kind too, unless that is given. */
  diagnose(what: string, kind?: FailureKind): Diagnosis;
  pids(): number[];
  /** Settles once the engine takes requests. */
  ready(signal: AbortSignal): Promise<void>;
  /** Null if the engine gives no answer, which a busy one may not. */
  health(): Promise<"well" | "dead" | null>;
  /** Never fails: what cannot be read is null. */
  read(): Promise<Reading>;
  /** Whether any request has received more than keep-alives since the last call. */
  hasStreamed(): boolean;
  /** How many replies have bytes that the agent has not read, because their consumer or the link is slow. */
  heldBack(): number;
  /** False if this engine turns out to have no way to sleep. */
  sleep(signal: AbortSignal): Promise<boolean>;
  wake(signal: AbortSignal): Promise<void>;
  /** Breaks off every request. */
  disconnect(): void;
  /** Leaves no process and no connection. */
  stop(): Promise<void>;
}

export const NO_READING: Reading = { waiting: null, kvCacheUsage: null, progress: null };
