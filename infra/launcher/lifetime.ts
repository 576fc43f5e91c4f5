import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { isatty } from "node:tty";

/** One Ctrl-C arrives twice under npm: from the terminal, and passed on by npm. */
const ECHO_MS = 1000;
const PARENT_POLL_MS = 250;
const KEEP_ALIVE_MS = 3_600_000;
const START_UNWIND_MS = 3000;
const STOP_DEADLINE_MS = 30_000;

export interface Care {
  /** On SIGHUP. */
  reload(): void;
  /** On SIGTERM, before the signal aborts. It must end by itself. */
  drain(): Promise<void>;
}

/** The life of a long-running command. */
export interface Lifetime {
  /** Aborts when the command is told to stop, or fails. */
  signal: AbortSignal;
  /** Adds a step to the shutdown. The last one added runs first. */
  defer(step: () => void | Promise<void>): void;
  /** Until this is called, SIGHUP and SIGTERM stop the command at once. */
  care(care: Care): void;
  /** Drains, and ends the command. */
  finish(): void;
  /** Ends the command with this error. */
  fail(error: unknown): void;
}

/** Runs `start`, waits for a stop signal or a failure, and then undoes what `start` did. */
export async function runUntilStopped(start: (lifetime: Lifetime) => Promise<void>): Promise<void> {
  const controller = new AbortController();
  const ended = once(controller.signal, "abort");
  const steps: (() => void | Promise<void>)[] = [];
  const errors: unknown[] = [];
  let care: Care | undefined;
  let isDraining = false;
  const stop = () => controller.abort();
  const fail = (error: unknown) => {
    // Work that a stop cut short has not failed.
    if (!controller.signal.aborted) errors.push(error);
    stop();
  };
  const finish = () => {
    if (!care || controller.signal.aborted) stop();
    else if (!isDraining) care.drain().then(stop, fail);
    isDraining = true;
  };
  onSignals({ stop, finish, reloader: () => care?.reload });

  const started = start({
    signal: controller.signal,
    defer: (step) => void steps.push(step),
    care: (given) => {
      care = given;
    },
    finish,
    fail,
  }).catch(fail);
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

function onSignals(on: { stop(): void; finish(): void; reloader(): (() => void) | undefined }): void {
  let firstAtMs: number | undefined;
  const end = (how: () => void) => {
    firstAtMs ??= performance.now();
    if (performance.now() - firstAtMs > ECHO_MS) process.exit(1);
    how();
  };
  const terminals = [0, 1].filter(isatty);
  process.on("SIGINT", () => end(on.stop));
  process.on("SIGTERM", () => end(on.finish));
  process.on("SIGHUP", () => {
    const reload = on.reloader();
    // A terminal that closes sends it too, and is then no longer a terminal.
    if (reload && terminals.every(isatty)) reload();
    else end(on.stop);
  });
  // npm passes on neither SIGHUP nor kill -9. All that shows of them is that this process gets a new parent.
  const parent = process.ppid;
  if (isNpmStart(process.env)) setInterval(() => process.ppid !== parent && on.stop(), PARENT_POLL_MS);
  // Signal handlers alone do not keep a process alive.
  else setInterval(() => {}, KEEP_ALIVE_MS);
}

export function isNpmStart(env: NodeJS.ProcessEnv): boolean {
  return env.npm_lifecycle_event === "start" && env.npm_package_name === "laneway";
}
