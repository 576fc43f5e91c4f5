import type { Reporter, Task } from "./setup-context.ts";
import { SpeedMeter } from "./speed-meter.ts";

const REDRAW_MS = 200;
const PLAIN_LINE_MS = 5000;
const BAR_CELLS = 20;
const MIN_LABEL_CHARS = 24;
const DEFAULT_COLUMNS = 80;
const MAX_MESSAGE_CHARS = 4000;
const CLEAR_LINE = "\r\x1b[2K";

export interface Terminal {
  write(text: string): unknown;
  isTTY?: boolean;
  columns?: number;
}

interface Progress {
  label: string;
  total: number | null;
  unit: "bytes" | "percent";
  done: number;
  startedAtMs: number;
  speed: SpeedMeter;
}

/** A progress bar on a terminal; elsewhere, such as in a service's log, a plain line every few seconds. */
export function terminalReporter(stream: Terminal): Reporter {
  const running = new Set<Progress>();
  let timer: NodeJS.Timeout | undefined;

  // One line, never wrapped, is all that a carriage return can take back.
  const drawBar = () => {
    const [oldest] = running;
    if (!stream.isTTY || !oldest) return;
    const others = running.size > 1 ? ` (+${running.size - 1})` : "";
    stream.write(CLEAR_LINE + barLine(oldest, (stream.columns || DEFAULT_COLUMNS) - 1 - others.length) + others);
  };
  const print = (line: string) => {
    stream.write(`${stream.isTTY && timer ? CLEAR_LINE : ""}${harmless(line)}\n`);
    drawBar();
  };
  const tick = () => {
    if (!stream.isTTY) for (const progress of running) print(`${progress.label}: ${figures(progress)}`);
    drawBar();
  };

  const task = (label: string, size: Pick<Progress, "total" | "unit">): Task => {
    const total = size.unit === "percent" ? (size.total ?? 100) : size.total;
    const progress: Progress = {
      ...size,
      total,
      label: harmless(label),
      done: 0,
      startedAtMs: performance.now(),
      speed: new SpeedMeter(),
    };
    running.add(progress);
    timer ??= setInterval(tick, stream.isTTY ? REDRAW_MS : PLAIN_LINE_MS).unref();
    if (stream.isTTY) drawBar();
    else print(size.unit === "bytes" && total !== null ? `${label} (${formatBytes(total)})` : label);
    return {
      advance(done) {
        progress.done = done;
        progress.speed.record(done);
      },
      finish() {
        if (!running.delete(progress)) return;
        print(`${label}: ${amount(progress)} in ${formatDuration(performance.now() - progress.startedAtMs)}`);
        if (running.size > 0) return;
        clearInterval(timer);
        timer = undefined;
      },
    };
  };
  return { info: print, warn: (message) => print(`Warning: ${message}`), task };
}

function barLine(progress: Progress, columns: number): string {
  const text = figures(progress);
  const spare = columns - text.length - 1;
  const cells = Math.min(BAR_CELLS, spare - Math.min(progress.label.length, MIN_LABEL_CHARS) - 3);
  const filled = Math.round(share(progress) * cells);
  const bar = progress.total !== null && cells >= 5 ? ` [${"#".repeat(filled).padEnd(cells, "-")}]` : "";
  return `${progress.label.slice(0, Math.max(0, spare - bar.length))}${bar} ${text}`.slice(0, Math.max(0, columns));
}

function share({ done, total }: Progress): number {
  return total ? Math.max(0, Math.min(1, done / total)) : 0;
}

function amount(progress: Progress): string {
  const { done, total, unit } = progress;
  if (unit === "percent") return `${Math.floor(share(progress) * 100 + 1e-9)}%`;
  return total === null || done === total ? formatBytes(done) : `${formatBytes(done)} of ${formatBytes(total)}`;
}

function figures(progress: Progress): string {
  const { done, total, unit, speed, startedAtMs } = progress;
  // A build's percentages are too uneven to foretell its end.
  const bytesPerSecond = unit === "percent" ? null : speed.perSecond(done);
  if (!bytesPerSecond) return `${amount(progress)}, ${formatDuration(performance.now() - startedAtMs)} so far`;
  const left = total === null ? "" : `, ${formatDuration((1000 * Math.max(0, total - done)) / bytesPerSecond)} left`;
  return `${amount(progress)}, ${formatBytes(bytesPerSecond)}/s${left}`;
}

export function formatBytes(bytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  let value = bytes;
  let step = 0;
  for (; value >= 999.5 && step < units.length - 1; step++) value /= 1000;
  return `${value.toFixed(step > 0 && value < 9.95 ? 1 : 0)} ${units[step]}`;
}

function formatDuration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  const minutes = Math.floor(seconds / 60);
  if (minutes === 0) return `${seconds}s`;
  return minutes < 60 ? `${minutes}m ${seconds % 60}s` : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

// Messages quote hubs, engines and the edge, none of which may steer the terminal or forge a line.
function harmless(text: string): string {
  return text
    .slice(0, MAX_MESSAGE_CHARS)
    .replace(/[\t\n\r\p{Zl}\p{Zp}]+/gu, " ")
    .replace(/[\p{Cc}\p{Bidi_Control}]/gu, "\uFFFD");
}
