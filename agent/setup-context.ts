import type { ModelStore } from "./models/model-store.ts";

/** A piece of long work, shown with its progress. */
export interface Task {
  advance(done: number): void;
  finish(): void;
}

/** Where the agent speaks to the host's owner. Each message is one line. */
export interface Reporter {
  info(message: string): void;
  warn(message: string): void;
  task(label: string, size: { total: number | null; unit: "bytes" | "percent" }): Task;
}

/** What fetching a model or installing an engine needs. */
export interface SetupContext {
  /** Holds models and engines, shared by every agent of this user. */
  cacheDir: string;
  env: NodeJS.ProcessEnv;
  reporter: Reporter;
  /** Aborts when the agent shuts down. */
  signal: AbortSignal;
  /** The agent's own, with its budget and its list of downloads. */
  store?: ModelStore;
}
