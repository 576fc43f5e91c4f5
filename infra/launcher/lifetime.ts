import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** One Ctrl-C arrives twice under npm: from the terminal, and passed on by npm. */
const ECHO_MS = 1000;
const PARENT_POLL_MS = 250;
const START_UNWIND_MS = 3000;
const STOP_DEADLINE_MS = 30_000;

/** The life of a long-running command. */
export interface Lifetime {
  /** Aborts when the command is told to stop, or fails. */
  signal: AbortSignal;
  /** Adds a step to the shutdown. The last one added runs first. */
  defer(step: () => void | Promise<void>): void;
  /** Ends the command with this error. */
  fail(error: unknown): void;
}

/** Runs `start`, waits for a stop signal or a failure, and then undoes what `start` did. */
export async function runUntilStopped(start: (lifetime: Lifetime) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  const ended = once(controller.signal, "abort");
  const steps: (() => void | Promise<void>)[] = [];
  const errors: unknown[] = [];
  const fail = (error: unknown) => {
    // Work that a stop cut short has not failed.
    if (!controller.signal.aborted) errors.push(error);
    controller.abort();
  };
  onStopRequest(() => controller.abort());

  const started = start({ signal: controller.signal, defer: (step) => void steps.push(step), fail }).catch(fail);
  await ended;
  // Exiting early is safe: watchdogs end every child process and remove the private folder.
  setTimeout(() => process.exit(1), STOP_DEADLINE_MS);
  await Promise.race([started, delay(START_UNWIND_MS)]);
  for (let step = steps.pop(); step; step = steps.pop()) {
    try {
      await step();
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
}

function onStopRequest(stop: () => void): void {
  let firstAtMs: number | undefined;
  for (const signal of STOP_SIGNALS) {
    process.on(signal, () => {
      firstAtMs ??= performance.now();
      if (performance.now() - firstAtMs > ECHO_MS) process.exit(1);
      stop();
    });
  }
  // npm passes on neither SIGHUP nor kill -9. All that shows of them is that this process gets a new parent.
  const parent = process.ppid;
  const startedByNpm = isNpmStart(process.env);
  // The timer also keeps the process alive while nothing else does.
  setInterval(() => startedByNpm && process.ppid !== parent && stop(), PARENT_POLL_MS);
}

export function isNpmStart(env: NodeJS.ProcessEnv): boolean {
  return env.npm_lifecycle_event === "start" && env.npm_package_name === "laneway";
}
