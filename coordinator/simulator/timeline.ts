import { describeDuration } from "../../schema/reasons.ts";
import { labelOf, type Run } from "./comparison.ts";
import type { Outcome, StateChange } from "./simulation.ts";
import { latency } from "./summary.ts";

const WIDTH = 1200;
const LEFT = 170;
const PLOT_WIDTH = WIDTH - LEFT - 30;
const WAIT_HEIGHT = 44;
const BAR_HEIGHT = 12;
const ROW_HEIGHT = WAIT_HEIGHT + BAR_HEIGHT + 16;
const LEGEND_HEIGHT = 56;
const MAX_LABEL_CHARS = 22;

/** The Okabe-Ito colours, which stay apart under colour blindness. */
const COLOURS: Partial<Record<StateChange["state"], string>> = {
  starting: "#cc79a7",
  waking: "#56b4e9",
  ready: "#009e73",
  draining: "#e69f00",
  falling_asleep: "#0072b2",
  asleep: "#d9d9d9",
  stopping: "#555555",
};

interface Scale {
  endMs: number;
  longestWaitMs: number;
}

const escapeXml = (raw: string): string => raw.replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
const xOf = (atMs: number, { endMs }: Scale): number => Math.round((LEFT + (atMs / endMs) * PLOT_WIDTH) * 10) / 10;
const waitMs = ({ request, firstTokenMs }: Outcome): number => (firstTokenMs ?? 0) - request.arrival_ms;

function text(x: number, y: number, content: string, attributes = ""): string {
  return `<text x="${x}" y="${y}" ${attributes}>${escapeXml(content)}</text>`;
}

function legend(): string[] {
  const keys = Object.entries(COLOURS).flatMap(([state, colour], index) => [
    `<rect x="${LEFT + index * 125}" y="12" width="14" height="12" fill="${colour}"/>`,
    text(LEFT + index * 125 + 20, 22, state.replace("_", " ")),
  ]);
  return [
    ...keys,
    text(LEFT, 44, "A dot is a request at its arrival. Its height is its wait, on its own panel's scale."),
  ];
}

function bars(changes: StateChange[], y: number, scale: Scale): string[] {
  return changes.flatMap(({ atMs, state }, index) => {
    const untilMs = changes[index + 1]?.atMs ?? scale.endMs;
    const colour = COLOURS[state];
    if (!colour || untilMs <= atMs) return [];
    const width = (xOf(untilMs, scale) - xOf(atMs, scale)).toFixed(1);
    const title = `<title>${state.replace("_", " ")} for ${describeDuration(untilMs - atMs)}</title>`;
    return [
      `<rect x="${xOf(atMs, scale)}" y="${y}" width="${width}" height="${BAR_HEIGHT}" fill="${colour}">${title}</rect>`,
    ];
  });
}

/** Dots that share a pixel are drawn once, which bounds the file however long the trace. */
function dots(outcomes: Outcome[], baseY: number, scale: Scale): string {
  const points = new Set<string>();
  for (const outcome of outcomes) {
    if (outcome.firstTokenMs === null) continue;
    const y = baseY - Math.round((waitMs(outcome) / scale.longestWaitMs) * (WAIT_HEIGHT - 4));
    points.add(`M${Math.round(xOf(outcome.request.arrival_ms, scale))} ${y}h0`);
  }
  return `<path d="${[...points].join("")}" stroke="#222" stroke-width="3" stroke-linecap="round"/>`;
}

function axis(top: number, bottom: number, scale: Scale): string[] {
  const decadeMs = 10 ** Math.floor(Math.log10(scale.endMs / 10));
  const stepMs = decadeMs * ([1, 2, 5].find((factor) => scale.endMs / (decadeMs * factor) <= 12) ?? 10);
  return Array.from({ length: Math.floor(scale.endMs / stepMs) + 1 }, (_, index) => {
    const x = xOf(index * stepMs, scale);
    const label = text(x, bottom + 12, `${(index * stepMs) / 1000} s`, 'text-anchor="middle"');
    return `<path d="M${x} ${top}V${bottom}" stroke="#eee"/>${label}`;
  });
}

function panel({ host, result }: Run, top: number, scale: Scale): string[] {
  const rows = host.models.flatMap(({ name }, index) => {
    const barY = top + index * ROW_HEIGHT + WAIT_HEIGHT;
    const label = [...name].length > MAX_LABEL_CHARS ? `${[...name].slice(0, MAX_LABEL_CHARS - 1).join("")}…` : name;
    const changes = result.changes.filter(({ model }) => model === name);
    const outcomes = result.outcomes.filter(({ request }) => request.model === name);
    return [
      text(LEFT - 10, barY + 10, label, 'text-anchor="end"'),
      text(
        LEFT - 10,
        barY - WAIT_HEIGHT + 8,
        describeDuration(scale.longestWaitMs),
        'text-anchor="end" fill="#777" font-size="10"',
      ),
      ...bars(changes, barY, scale),
      dots(outcomes, barY - 4, scale),
    ];
  });
  return [...axis(top, top + host.models.length * ROW_HEIGHT, scale), ...rows];
}

/** An SVG of each run's lane states and waits. Runs share only the time scale, or one bad policy would flatten the rest. */
export function drawTimeline(runs: Run[]): string {
  const endMs = Math.max(1000, ...runs.map(({ result }) => result.endMs));
  const parts = legend();
  let height = LEGEND_HEIGHT;
  for (const run of runs) {
    const { p50, p95, max } = latency(run.result.outcomes, "firstTokenMs");
    const [median, tail] = [p50, p95].map((seconds) => describeDuration((seconds ?? 0) * 1000));
    parts.push(
      text(
        16,
        height + 20,
        `${labelOf(run, runs)}: first token in ${median} at p50, ${tail} at p95`,
        'font-weight="bold"',
      ),
      panel(run, height + 30, { endMs, longestWaitMs: Math.max(1, (max ?? 0) * 1000) }).join("\n"),
    );
    height += run.host.models.length * ROW_HEIGHT + 56;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12">`,
    "<title>Simulated lanes and waits</title>",
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    ...parts,
    "</svg>\n",
  ].join("\n");
}
