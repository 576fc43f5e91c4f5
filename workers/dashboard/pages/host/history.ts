import type { EventItem, HostItem } from "../../../../schema/admin.ts";
import type { LaneState } from "../../../../schema/host-report.ts";
import type { HistorySample } from "../../../../schema/hosts.ts";

// A host's samples, as the stretches and steps that the timeline draws.

export interface Range {
  fromMs: number;
  toMs: number;
}

export interface Span extends Range {
  state: LaneState;
}

export interface Step extends Range {
  sample: HistorySample;
}

const TICK_STEPS_S = [10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400];
const MAX_TICKS = 8;

/** Each sample holds until the next. What lies outside the range is cut off. */
export function stepsOf(samples: HistorySample[], range: Range): Step[] {
  const starts = samples.map(({ at }) => Date.parse(at));
  return samples
    .map((sample, index) => ({
      sample,
      fromMs: Math.max(starts[index] ?? 0, range.fromMs),
      toMs: Math.min(starts[index + 1] ?? range.toMs, range.toMs),
    }))
    .filter(({ fromMs, toMs }) => toMs > fromMs);
}

/** By model. Nothing is known of a lane while its host is offline. */
export function spansOf(steps: Step[]): Map<string, Span[]> {
  const spans = new Map<string, Span[]>();
  for (const { sample, fromMs, toMs } of steps) {
    for (const { model, state } of sample.online ? sample.lanes : []) {
      const own = spans.get(model) ?? [];
      spans.set(model, own);
      const last = own.at(-1);
      if (last?.state === state && last.toMs === fromMs) last.toMs = toMs;
      else own.push({ state, fromMs, toMs });
    }
  }
  return spans;
}

/** Round times on the viewer's own clock. */
export function ticksOf({ fromMs, toMs }: Range): { stepMs: number; timesMs: number[] } {
  const stepMs = 1000 * (TICK_STEPS_S.find((stepS) => (toMs - fromMs) / (stepS * 1000) <= MAX_TICKS) ?? 86_400);
  const zoneMs = new Date(toMs).getTimezoneOffset() * 60_000;
  const timesMs: number[] = [];
  for (let atMs = Math.ceil((fromMs - zoneMs) / stepMs) * stepMs + zoneMs; atMs <= toMs; atMs += stepMs)
    timesMs.push(atMs);
  return { stepMs, timesMs };
}

/** The model that took the memory which this event freed. */
export function beneficiaryOf({ action, reason }: EventItem): string | undefined {
  const why = reason as { kind?: string; for_model?: string } | null;
  return why?.kind === "make_room" && action !== "drain" ? why.for_model : undefined;
}

/** Continues the history from its end with what the live socket says. */
export function withPresent(samples: HistorySample[], host: HostItem, end: string): HistorySample[] {
  const last = samples.at(-1);
  const online = host.connected_at !== null;
  if (!last || (!online && !last.online)) return samples;
  const queued = host.deployments.reduce((sum, each) => sum + each.queued, 0);
  const other_mib = Object.fromEntries(host.devices.map(({ id, memory_other_mib }) => [id, memory_other_mib]));
  return [...samples, { at: end, online, queued, queued_peak: queued, other_mib, lanes: host.lanes }];
}
