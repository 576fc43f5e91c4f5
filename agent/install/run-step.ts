import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { Failure } from "../../schema/failure.ts";
import { ProcessGroup } from "../process/process-group.ts";
import type { SetupContext } from "../setup-context.ts";

const STOP_GRACE_MS = 1000;
// A CUDA build on a few cores takes hours.
const MAX_STEP_MS = 6 * 3_600_000;
const MAX_LINES_KEPT = 500;
const MAX_REASON_CHARS = 300;
const REASON_LINES = 3;

export const MAX_PROBE_MS = 5 * 60_000;

export interface Step {
  /** Such as "Building llama.cpp". */
  title: string;
  command: string;
  args: string[];
  cwd: string;
  env?: Record<string, string>;
  timeoutMs?: number;
  onLine?(line: string): void;
}

/** Runs a program to its end and gives its last lines. No process outlives the call. */
export async function runStep(step: Step, context: SetupContext): Promise<string[]> {
  const { title, command, args, cwd, timeoutMs = MAX_STEP_MS } = step;
  context.signal.throwIfAborted();
  const lines: string[] = [];
  const group = new ProcessGroup({
    command,
    args,
    cwd,
    env: { ...context.env, ...step.env },
    onLine(raw) {
      const line = stripVTControlCharacters(raw);
      if (lines.push(line) > MAX_LINES_KEPT) lines.shift();
      step.onLine?.(line);
    },
  });
  const stop = () => group.stop(STOP_GRACE_MS);
  let timedOut = false;
  const timer = setTimeout(() => {
    timedOut = true;
    void stop();
  }, timeoutMs);
  context.signal.addEventListener("abort", stop);
  const exit = await group.exited;
  clearTimeout(timer);
  context.signal.removeEventListener("abort", stop);
  await stop();

  context.signal.throwIfAborted();
  if (exit.code === 0 && !timedOut) return lines;
  const reason = timedOut
    ? `it was not done after ${timeoutMs / 60_000} minutes`
    : reasonIn(lines) || `it ${exit.description}`;
  const log = await saveLog(title, lines, context);
  throw new Failure(`${title} failed: ${reason} (its output is in ${log})`);
}

// The first error is the cause; the last lines only say that the build stopped.
function reasonIn(output: string[]): string {
  const lines = output.map((line) => line.trim()).filter(Boolean);
  const first = lines.findIndex((line) => /(^|[\s:])(\w*error[:\s]|fatal:)|^×/i.test(line));
  return (first < 0 ? lines.slice(-1) : lines.slice(first, first + REASON_LINES)).join(" ").slice(0, MAX_REASON_CHARS);
}

async function saveLog(title: string, lines: string[], { cacheDir }: SetupContext): Promise<string> {
  const folder = join(cacheDir, "logs");
  const path = join(folder, `${title.toLowerCase().replace(/\W+/g, "-")}.log`);
  await mkdir(folder, { recursive: true });
  await writeFile(path, `${lines.join("\n")}\n`, { mode: 0o600 });
  return path;
}
